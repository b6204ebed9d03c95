// SPDX-License-Identifier: MIT
/*
 * mempool record: run a program with libmempool-record.so preloaded, and turn
 * the addresses that it reports into the ids of a trace. No pool is involved.
 */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>
#include <zlib.h>

#include "../record/ring.h"
#include "cli.h"
#include "launch.h"
#include "outfile.h"
#include "table.h"
#include "trace.h"

#define DEFAULT_OUTPUT "mempool.trace.gz"
#define IDLE_NS 10000000

enum {
	OPT_PROCESS = OPT_OWN
};

struct block {
	uint64_t address;
	uint64_t id;
};

/**
 * struct recorder - the reading end
 * @ring: shared with the program
 * @out: the trace
 * @error: the errno of the first write that failed, or 0
 * @blocks: the live ones, by address
 * @next_id: for the next allocation
 * @operations: lines written
 * @attached: the library has reported from inside a program
 */
struct recorder {
	struct ring *ring;
	gzFile out;
	int error;
	struct table blocks;
	uint64_t next_id;
	uint64_t operations;
	bool attached;
};

/* A full disk spoils the trace, but the program is left to finish. */
static void emit(struct recorder *recorder, struct trace_op op)
{
	char line[TRACE_LINE_SIZE];
	size_t length = trace_format(&op, line);

	if (!recorder->error && !gzwrite(recorder->out, line, length))
		recorder->error = errno ?: EIO;
	recorder->operations++;
}

static void emit_free(void *record, void *recorder)
{
	const struct block *block = record;

	emit(recorder,
	     (struct trace_op){ .kind = TRACE_FREE, .id = block->id });
}

/* memalign() takes any number and rounds it up; a trace has the result. */
static uint64_t trace_alignment(uint64_t asked)
{
	uint64_t alignment = MEMPOOL_MIN_ALIGN;

	while (alignment < asked && alignment <= UINT64_MAX / 2)
		alignment *= 2;
	return alignment > MEMPOOL_MIN_ALIGN ? alignment : 0;
}

static void translate(struct recorder *recorder, struct ring_event event)
{
	struct trace_op op = { .kind = TRACE_ALLOC, .size = event.size };
	struct table *blocks = &recorder->blocks;
	struct block *block;

	if (!event.old && !event.new) {
		/* exec() has thrown the old heap away. */
		table_each(blocks, emit_free, recorder);
		table_clear(blocks);
		recorder->attached = true;
		return;
	}

	/* A block from before the library's start is not known, and no loss. */
	block = event.old ? table_find(blocks, event.old) : NULL;
	if (block) {
		op.kind = TRACE_REALLOC;
		op.id = block->id;
		if (!event.new)
			emit_free(block, recorder);
		table_remove(blocks, block);
	}
	if (!event.new)
		return;
	if (op.kind == TRACE_ALLOC) {
		op.id = recorder->next_id++;
		op.alignment = trace_alignment(event.alignment);
	}

	block = table_add(blocks, event.new, sizeof(*block));
	if (!block) {
		/* It was freed by a way that the library does not see. */
		block = table_find(blocks, event.new);
		emit_free(block, recorder);
	}
	block->id = op.id;
	emit(recorder, op);
}

/* Returns whether there was anything to read. */
static bool drain(struct recorder *recorder)
{
	struct ring *ring = recorder->ring;
	/* This load of @written pairs with the release in push_locked(). */
	unsigned int at = ring->read, count = ring->written - at;

	for (unsigned int i = 0; i < count && i < RING_EVENTS; i++) {
		translate(recorder, ring->events[at++ % RING_EVENTS]);
		/* Pairs with push_locked(), which then reuses the place. */
		atomic_store_explicit(&ring->read, at, memory_order_release);
	}
	return count;
}

/* The program finds it by a path in /proc, and inherits no descriptor. */
static struct ring *make_ring(void)
{
	int fd = memfd_create("mempool-record", MFD_CLOEXEC);
	struct ring *ring = MAP_FAILED;
	pthread_mutexattr_t kind;
	char path[64];

	if (fd >= 0 && !ftruncate(fd, sizeof(*ring)))
		ring = mmap(NULL, sizeof(*ring), PROT_READ | PROT_WRITE,
			    MAP_SHARED, fd, 0);
	if (ring == MAP_FAILED)
		die("cannot make shared memory: %s", strerror(errno));

	ring->magic = RING_MAGIC;
	pthread_mutexattr_init(&kind);
	pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
	pthread_mutex_init(&ring->reader, &kind);
	pthread_mutexattr_destroy(&kind);
	pthread_mutex_lock(&ring->reader);

	snprintf(path, sizeof(path), "/proc/%d/fd/%d", getpid(), fd);
	set_variable(RING_VARIABLE, path);
	return ring;
}

/* Run the program to its end while reading the ring. Returns its wait status. */
static int supervise(struct recorder *recorder, char **program)
{
	static const int watched[] = { SIGCHLD, SIGHUP,	 SIGINT,  SIGQUIT,
				       SIGTERM, SIGUSR1, SIGUSR2, SIGPIPE };
	sighandler_t on_child = signal(SIGCHLD, SIG_DFL);
	sigset_t signals, before;
	pid_t child;
	int status;

	sigemptyset(&signals);
	for (size_t i = 0; i < ARRAY_SIZE(watched); i++)
		sigaddset(&signals, watched[i]);
	sigprocmask(SIG_BLOCK, &signals, &before);

	child = fork();
	if (child < 0)
		die("cannot start a process: %s", strerror(errno));
	if (!child) {
		if (!recorder->ring->program[0])
			recorder->ring->pid = getpid();
		signal(SIGCHLD, on_child);
		sigprocmask(SIG_SETMASK, &before, NULL);
		status = launch(program);
		recorder->ring->pid = -1;
		_exit(status);
	}

	while (waitpid(child, &status, WNOHANG) != child) {
		struct timespec wait = { 0, drain(recorder) ? 0 : IDLE_NS };
		siginfo_t info;
		int number = sigtimedwait(&signals, &info, &wait);

		/* What the terminal sends has reached the program already. */
		if (number > 0 && number != SIGCHLD && number != SIGPIPE &&
		    info.si_code != SI_KERNEL)
			kill(child, number);
	}
	drain(recorder);
	return status;
}

/* End as the program did, so that a shell sees no difference. */
static int pass_on(int status)
{
	sigset_t only;

	if (WIFEXITED(status))
		return WEXITSTATUS(status);
	setrlimit(RLIMIT_CORE, &(struct rlimit){});
	signal(WTERMSIG(status), SIG_DFL);
	sigemptyset(&only);
	sigaddset(&only, WTERMSIG(status));
	sigprocmask(SIG_UNBLOCK, &only, NULL);
	raise(WTERMSIG(status));
	return 128 + WTERMSIG(status);
}

static gzFile open_trace(const char *path)
{
	const char *suffix = strrchr(path, '.');
	bool packed = suffix && !strcasecmp(suffix, ".gz");

	/* The program waits for us, so compress fast. T means not at all. */
	return need(gzdopen(outfile_open(path), packed ? "wb1" : "wbT"));
}

static int record_main(int argc, char **argv)
{
	const char *path = NULL, *process = NULL;
	struct recorder recorder = {};
	int option, status;
	char **program;

	while (next_option(argc, argv, &option)) {
		if (option == 'o')
			path = optarg;
		else
			process = optarg;
	}
	if (process &&
	    (!*process || strchr(process, '/') || strlen(process) > NAME_MAX))
		die_usage(
			"--process: '%s' is not a program's name without its directory",
			process);
	if (!path)
		path = DEFAULT_OUTPUT;
	program = program_operands(argc, argv);
	add_preload("libmempool-record.so");
	recorder.out = open_trace(path);
	recorder.ring = make_ring();
	if (process)
		memcpy(recorder.ring->program, process, strlen(process) + 1);

	status = supervise(&recorder, program);
	table_clear(&recorder.blocks);
	if (gzclose(recorder.out) != Z_OK && !recorder.error)
		recorder.error = errno ?: EIO;

	/* The program did not start, and the child has said why. */
	if (recorder.ring->pid == -1)
		return pass_on(status);
	if (!recorder.attached && process)
		die("nothing was recorded: no dynamically linked program called '%s' ran",
		    process);
	if (!recorder.attached)
		die("nothing was recorded: '%s' takes no preloaded library; is it static, set-user-ID or of another word size?",
		    program[0]);
	if (recorder.error)
		outfile_fail(recorder.error);
	outfile_commit();
	complain("recorded %" PRIu64 " operation%s in %s", recorder.operations,
		 plural(recorder.operations), path);
	return pass_on(status);
}

static const struct option options[] = {
	VALUE("output", 'o'),
	VALUE("process", OPT_PROCESS),
	FLAG("help", 'h'),
	{},
};

const struct command record_command = {
	.name = "record",
	.summary = "Write a program's allocations to a trace, for replay",
	.usage = "[OPTION...] -- PROGRAM [ARGUMENT...]",
	.help = "  -o, --output FILE  gzipped if it ends in .gz (" DEFAULT_OUTPUT
		")\n"
		"  --process NAME     record the first descendant that runs NAME instead\n",
	.options = options,
	.launches = true,
	.main = record_main,
};
