// SPDX-License-Identifier: MIT
/*
 * mempool shell: allocate and free by hand. It prints offsets and never
 * addresses or ids, so a script gives the same output on every run.
 */
#include <errno.h>
#include <histedit.h>
#include <string.h>
#include <unistd.h>

#include "chart.h"
#include "script.h"
#include "suggest.h"
#include "table.h"
#include "text.h"

#define HISTORY_LINES 1000

struct block {
	uint64_t number;
	uint64_t size;
	void *address;
};

/**
 * struct shell - a session
 * @pool: where the blocks are
 * @blocks: the live ones, by number
 * @allocated: the highest number so far; a lower one not in @blocks is freed
 * @where: "line N: " in a script, to start a warning with
 * @bad_input: a line could not be understood
 * @done: a command has ended the session
 */
struct shell {
	struct mempool *pool;
	struct table blocks;
	uint64_t allocated;
	char where[32];
	bool bad_input;
	bool done;
};

static void print_block(void *record, void *arg)
{
	const struct block *block = record;
	const struct shell *shell = arg;

	printf("block %" PRIu64 ": %" PRIu64 " byte%s at offset %" PRIu64 "\n",
	       block->number, block->size, plural(block->size),
	       mempool_offset(shell->pool, block->address));
}

static void alloc_block(struct shell *shell, uint64_t size)
{
	void *address =
		mempool_alloc(shell->pool, size < SIZE_MAX ? size : SIZE_MAX);
	struct block *block;

	if (!address) {
		complain("%scannot allocate %" PRIu64 " bytes: %s",
			 shell->where, size,
			 explain_alloc(shell->pool, size, errno));
		return;
	}
	block = table_add(&shell->blocks, ++shell->allocated, sizeof(*block));
	block->size = size;
	block->address = address;
	print_block(block, shell);
}

static void free_block(struct shell *shell, uint64_t number)
{
	struct block *block = table_find(&shell->blocks, number);

	if (!number || number > shell->allocated) {
		complain("%sunknown block %" PRIu64 ": it was never allocated",
			 shell->where, number);
	} else if (!block) {
		complain("%sdouble free: block %" PRIu64 " is already freed",
			 shell->where, number);
	} else if (mempool_free(shell->pool, block->address)) {
		complain("%scannot free block %" PRIu64 ": %s", shell->where,
			 number, strerror(errno));
	} else {
		fputs("freed ", stdout);
		print_block(block, shell);
		table_remove(&shell->blocks, block);
	}
}

static void print_map(struct shell *shell)
{
	struct chart chart;

	chart_read(shell->pool, &chart);
	chart_print(&chart, 0);
	chart_free(&chart);
}

static void quit(struct shell *shell)
{
	size_t live = shell->blocks.count;

	shell->done = !live;
	if (!live)
		return;
	complain("%s%zu block%s still live; free with f, or leave with q!",
		 shell->where, live, live == 1 ? " is" : "s are");
	table_each(&shell->blocks, print_block, shell);
}

static void perform(struct shell *shell, const struct script_step *step)
{
	switch (step->verb) {
	case SCRIPT_ALLOC:
		alloc_block(shell, step->value);
		break;
	case SCRIPT_FREE:
		free_block(shell, step->value);
		break;
	case SCRIPT_PRINT:
		print_map(shell);
		break;
	case SCRIPT_HELP:
		puts("aSIZE    allocate a block, as in a8000 or alloc 3 MB; they count from 1\n"
		     "fNUMBER  free that block, as in f1\n"
		     "p        print the map: [X] is used and [.] is free\n"
		     "h        print this help\n"
		     "q        quit or exit, unless blocks are live\n"
		     "q!       quit in any case");
		break;
	case SCRIPT_QUIT:
		quit(shell);
		break;
	case SCRIPT_ABANDON:
		shell->done = true;
		break;
	}
}

static void complain_of_step(const struct shell *shell, const char *at,
			     const char *problem)
{
	char *typed = need(strndup(at, strspn(at, SCRIPT_LETTERS)));
	struct suggestion suggestion = { .typed = typed };

	/* A shorter word is one slip away from too many. */
	for (size_t i = 0; strlen(typed) >= 3 && script_word(i); i++)
		suggest(&suggestion, script_word(i));
	/* The word is right, and what follows it is wrong. */
	if (!suggestion.distance)
		suggestion.best[0] = '\0';
	complain("%s'%.40s': %s%s", shell->where, at, problem,
		 did_you_mean(&suggestion, "").text);
	free(typed);
}

static void run_line(struct shell *shell, const char *line)
{
	struct script_step step;

	/* Check it all first: "a8 x" must not allocate 8 bytes. */
	for (const char *at = line; *at;) {
		const char *problem = script_parse(&at, &step);

		if (problem) {
			complain_of_step(shell, at, problem);
			shell->bad_input = true;
			return;
		}
	}
	while (*line && !shell->done && !script_parse(&line, &step))
		perform(shell, &step);
	fflush(stdout);
}

static void run_script(struct shell *shell)
{
	struct text *text = need(text_open(STDIN_FILENO));
	const char *line;

	while (!shell->done && (line = text_read(text))) {
		snprintf(shell->where, sizeof(shell->where),
			 "line %" PRIu64 ": ", text_line(text));
		run_line(shell, line);
	}
	if (text_problem(text)) {
		complain("line %" PRIu64 ": %s", text_line(text),
			 text_problem(text));
		shell->bad_input = true;
	}
	text_close(text);
}

static char *prompt(EditLine *editor)
{
	(void)editor;
	return "mempool> ";
}

static void run_dialogue(struct shell *shell)
{
	EditLine *editor = need(el_init("mempool", stdin, stdout, stderr));
	History *past = need(history_init());
	HistEvent event;
	int length;

	history(past, &event, H_SETSIZE, HISTORY_LINES);
	el_set(editor, EL_HIST, history, past);
	el_set(editor, EL_PROMPT, prompt);
	el_set(editor, EL_EDITOR, "emacs");
	el_set(editor, EL_SIGNAL, 1);
	el_source(editor, NULL);
	puts("Type h for help.");

	while (!shell->done) {
		const char *typed = el_gets(editor, &length);
		char *line;

		if (!typed && length < 0 && errno == EINTR)
			continue;
		if (!typed) {
			putchar('\n');
			break;
		}
		line = need(strdup(typed));
		text_tidy(line);
		if (*line)
			history(past, &event, H_ENTER, line);
		run_line(shell, line);
		free(line);
	}
	/* A slip of the finger is not a failure of the session. */
	shell->bad_input = false;
	el_end(editor);
	history_end(past);
}

static int shell_main(int argc, char **argv)
{
	struct mempool_config config = {
		.argsz = sizeof(config),
		.flags = MEMPOOL_POOL_NO_FAST_POOLS,
	};
	struct shell shell = {};
	bool configured = false, leaked;
	const char *name;
	int option;

	while (next_option(argc, argv, &option)) {
		config_option(option, &config);
		configured = true;
	}
	name = operand(argc, argv);
	if (name && configured)
		die_usage(
			"pool '%s' has its settings; leave out the name or the options",
			name);
	shell.pool = join_pool(name, &config);

	if (isatty(STDIN_FILENO) && isatty(STDOUT_FILENO))
		run_dialogue(&shell);
	else
		run_script(&shell);

	leaked = !shell.done && shell.blocks.count;
	if (leaked) {
		complain("end of input with %zu block%s still live",
			 shell.blocks.count, plural(shell.blocks.count));
		table_each(&shell.blocks, print_block, &shell);
	}
	table_clear(&shell.blocks);
	mempool_close(shell.pool);
	return leaked || shell.bad_input ? EXIT_FAILURE : EXIT_SUCCESS;
}

static const struct option options[] = {
	VALUE("policy", OPT_POLICY), VALUE("fast-pools", OPT_FAST_POOLS),
	VALUE("size", OPT_SIZE),     VALUE("max", OPT_MAX),
	FLAG("help", 'h'),	     {},
};

/* clang-format off */
const struct command shell_command = {
	.name = "shell",
	.summary = "Allocate and free by hand, in a private pool or a named one",
	.usage = "[NAME | OPTION...]",
	.help = "Commands come from standard input: a8000 allocates, f1 frees the first\n"
		"block, p prints the map, h helps and q quits.\n\n"
		HELP_POLICY
		"  --fast-pools LIST  block sizes such as 64,256,1k, default or none (none)\n"
		"  --size SIZE        memory committed at the start (0)\n"
		HELP_MAX,
	.options = options,
	.main = shell_main,
};
/* clang-format on */
