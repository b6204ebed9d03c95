// SPDX-License-Identifier: MIT
/*
 * mempool stress: options, supervision and the report. The supervisor polls and
 * shares no lock with its workers, so a worker's death cannot hang it.
 */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "chart.h"
#include "outfile.h"
#include "stress.h"

#define MAX_WORKERS 1024
#define MAX_COUNT UINT64_C(1000000000000)
#define MAX_LIVE 100000000
#define POLL_US 20000
/* What print_report() adds below the map. */
#define REPORT_LINES 7

enum {
	OPT_COUNT = OPT_OWN,
	OPT_LIVE,
	OPT_SIZES,
	OPT_SEED,
	OPT_PROCESSES,
	OPT_THREADS,
	OPT_MAP,
	OPT_SVG,
	OPT_PAUSE,
};

struct stress {
	struct workload workload;
	struct mempool_config config;
	const char *name, *svg_path;
	bool json, map, pause;

	struct mempool *pool;
	FILE *svg;
	struct tally *tallies;
	size_t workers;
	unsigned int running;
	struct pool_view peak;
};

static void sizes_option(struct workload *workload)
{
	char *text = need(strdup(optarg)), *dash = strchr(text, '-');
	uint64_t *sizes = workload->sizes;
	int count = 2;

	if (dash) {
		*dash = '\0';
		if (parse_size(text, &sizes[0]) ||
		    parse_size(dash + 1, &sizes[1]) || sizes[0] > sizes[1])
			count = -1;
	} else {
		count = parse_size_list(text, sizes, MAX_LISTED_SIZES);
		if (count < 0 && errno == EDOM)
			die_of_leading_zero("--sizes");
	}
	workload->size_count = dash ? 0 : count;
	free(text);

	if (count < 0)
		die_usage(
			"--sizes: '%.60s' is not a size, a list of up to %d such as 64,1k, or a rising range such as 16-4k",
			optarg, MAX_LISTED_SIZES);
	for (int i = 0; i < count; i++) {
		if (sizes[i] > MEMPOOL_MAX_POOL || sizes[i] != (size_t)sizes[i])
			die_usage("--sizes: %s is more than a pool can hold",
				  size_label(sizes[i]).text);
	}
}

/* Returns false for an option that describes the pool. */
static bool own_option(struct stress *stress, int option)
{
	struct workload *workload = &stress->workload;

	switch (option) {
	case OPT_COUNT:
		workload->count = number_option("--count", 1, MAX_COUNT);
		break;
	case OPT_LIVE:
		workload->live = number_option("--live", 1, MAX_LIVE);
		break;
	case OPT_SIZES:
		sizes_option(workload);
		break;
	case OPT_SEED:
		workload->seed = number_option("--seed", 0, UINT64_MAX);
		break;
	case OPT_PROCESSES:
		workload->processes =
			number_option("--processes", 1, MAX_WORKERS);
		break;
	case OPT_THREADS:
		workload->threads = number_option("--threads", 1, MAX_WORKERS);
		break;
	case OPT_MAP:
		stress->map = true;
		break;
	case OPT_SVG:
		stress->svg_path = optarg;
		break;
	case OPT_PAUSE:
		stress->pause = true;
		break;
	case OPT_JSON:
		stress->json = true;
		break;
	default:
		return false;
	}
	return true;
}

static void read_options(struct stress *stress, int argc, char **argv)
{
	struct workload *workload = &stress->workload;
	bool configured = false;
	int option;

	while (next_option(argc, argv, &option)) {
		if (!own_option(stress, option)) {
			config_option(option, &stress->config);
			configured = true;
		}
	}
	stress->name = operand(argc, argv);
	if (stress->name && configured)
		die_usage(
			"pool '%s' has its settings; leave out the name or the pool's options",
			stress->name);
	if (stress->map && stress->json)
		die_usage("--map would spoil --json; use --svg FILE");
	stress->workers = (size_t)workload->processes * workload->threads;
	if (stress->workers > MAX_WORKERS)
		die_usage(
			"--processes times --threads is above the limit of %d",
			MAX_WORKERS);
	if (workload->live > workload->count)
		workload->live = workload->count;
}

/* Returns the descriptor to close when the workers may leave the peak. */
static int start_workers(struct stress *stress)
{
	pid_t supervisor = getpid();
	int gate[2];

	stress->tallies = mmap(NULL, stress->workers * sizeof(struct tally),
			       PROT_READ | PROT_WRITE,
			       MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (stress->tallies == MAP_FAILED || pipe(gate))
		die("cannot prepare the workers: %s", strerror(errno));
	signal(SIGCHLD, SIG_DFL);

	for (; stress->running < stress->workload.processes;
	     stress->running++) {
		pid_t child = fork();

		if (child < 0)
			die("cannot start a process: %s", strerror(errno));
		if (child)
			continue;
		/* However the supervisor ends, its workers end too. */
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		if (getppid() != supervisor)
			_exit(EXIT_FAILURE);
		close(gate[1]);
		stress_process(stress->pool, &stress->workload, stress->running,
			       stress->tallies, gate[0]);
	}
	close(gate[0]);
	return gate[1];
}

static void reap(struct stress *stress, int flags)
{
	int status;

	while (stress->running && waitpid(-1, &status, flags) > 0) {
		if (WIFSIGNALED(status))
			die("the test failed: a worker was killed: %s",
			    strsignal(WTERMSIG(status)));
		if (WEXITSTATUS(status))
			die("the test failed with --seed %" PRIu64,
			    stress->workload.seed);
		stress->running--;
	}
}

static void check_invariants(const struct stress *stress)
{
	char problem[PROBLEM_SIZE];

	if (mempool_check(stress->pool, problem, sizeof(problem)))
		die("the pool's check failed with --seed %" PRIu64 ": %s",
		    stress->workload.seed,
		    errno == EUCLEAN ? problem : explain(errno));
}

static void clear_progress(void)
{
	fprintf(stderr, "\r%40s\r", "");
}

static void await_peak(struct stress *stress)
{
	uint64_t total = stress->workload.count * stress->workers;
	uint64_t checked = now_ns();

	if (isatty(STDERR_FILENO))
		before_message = clear_progress;
	for (;;) {
		size_t arrived = 0;
		uint64_t done = 0;

		for (size_t i = 0; i < stress->workers; i++) {
			arrived += stress->tallies[i].at_peak;
			done += stress->tallies[i].done;
		}
		if (arrived == stress->workers)
			break;
		/* The cursor returns, so a worker's message covers this. */
		if (before_message)
			fprintf(stderr,
				"%3" PRIu64 "%% %" PRIu64 " allocations\r",
				100 * done / total, done);
		if (now_ns() - checked > NS_PER_SECOND) {
			check_invariants(stress);
			checked = now_ns();
		}
		reap(stress, WNOHANG);
		usleep(POLL_US);
	}
	if (before_message)
		before_message();
	before_message = NULL;
}

static void inspect_peak(struct stress *stress)
{
	struct chart chart;

	check_invariants(stress);
	view_pool(stress->pool, &stress->peak);
	if (stress->map || stress->svg) {
		chart_read(stress->pool, &chart);
		if (stress->map)
			chart_print(&chart, REPORT_LINES);
		if (stress->svg) {
			chart_svg(&chart, stress->svg);
			if (ferror(stress->svg) || fclose(stress->svg))
				outfile_fail(errno);
		}
		chart_free(&chart);
	}
	if (stress->pause) {
		int c;

		complain("pool %s is at its peak; press Enter to go on",
			 stress->peak.info.name);
		do {
			c = getchar();
		} while (c != '\n' && c != EOF);
	}
}

static uint64_t mean(const struct histogram *times)
{
	return times->count ? times->sum / times->count : 0;
}

static void put_times(json_object *object, const struct histogram *times)
{
	put_number(object, "count", times->count);
	put_number(object, "min_ns", times->min);
	put_number(object, "mean_ns", mean(times));
	put_number(object, "median_ns", histogram_percentile(times, 50));
	put_number(object, "p99_ns", histogram_percentile(times, 99));
	put_number(object, "max_ns", times->max);
}

static void print_report_json(const struct stress *stress,
			      const struct tally *sum)
{
	const struct mempool_stats *stats = &stress->peak.stats;
	json_object *object = new_object();

	put_string(object, "policy", policy_name(stress->peak.info.policy));
	put_number(object, "seed", stress->workload.seed);
	put_number(object, "processes", stress->workload.processes);
	put_number(object, "threads", stress->workload.threads);
	put_times(put_object(object, "alloc"), &sum->allocs);
	put_times(put_object(object, "free"), &sum->frees);
	put_number(object, "failures", sum->failures);
	put_number(object, "verified_bytes", sum->verified_bytes);
	put_number(object, "used_bytes", stats->used_bytes);
	put_number(object, "used_blocks", stats->used_blocks);
	put_number(object, "peak_footprint_bytes", stats->peak_footprint_bytes);
	put_fraction(object, "fragmentation", fragmentation(stats));
	print_json(object);
}

static void print_times(const char *name, const struct histogram *times)
{
	printf("%-5s %11" PRIu64 " %9" PRIu64 " %9" PRIu64 " %9" PRIu64
	       " %9" PRIu64 " %11" PRIu64 "\n",
	       name, times->count, times->min, mean(times),
	       histogram_percentile(times, 50), histogram_percentile(times, 99),
	       times->max);
}

static void print_report(const struct stress *stress, const struct tally *sum)
{
	const struct mempool_stats *stats = &stress->peak.stats;
	const struct workload *workload = &stress->workload;

	printf("%s%s, %u process%s of %u thread%s, seed %" PRIu64 "\n",
	       stress->map ? "\n" : "", policy_name(stress->peak.info.policy),
	       workload->processes, workload->processes == 1 ? "" : "es",
	       workload->threads, plural(workload->threads), workload->seed);
	printf("%-5s %11s %9s %9s %9s %9s %11s\n", "", "COUNT", "MIN_NS",
	       "MEAN_NS", "MEDIAN_NS", "P99_NS", "MAX_NS");
	print_times("alloc", &sum->allocs);
	print_times("free", &sum->frees);
	printf("peak: %s used in %llu block%s, footprint %s, fragmentation %.1f%%\n",
	       size_label(stats->used_bytes).text, stats->used_blocks,
	       plural(stats->used_blocks),
	       size_label(stats->peak_footprint_bytes).text,
	       100 * fragmentation(stats));
	if (sum->failures)
		printf("failures: %" PRIu64 " (%s)\n", sum->failures,
		       sum->refusal);
	printf("ok: verified %" PRIu64 " bytes and the pool's invariants\n",
	       sum->verified_bytes);
}

static void report(const struct stress *stress)
{
	struct tally *sum = need(calloc(1, sizeof(*sum)));

	for (size_t i = 0; i < stress->workers; i++) {
		const struct tally *tally = &stress->tallies[i];

		histogram_merge(&sum->allocs, &tally->allocs);
		histogram_merge(&sum->frees, &tally->frees);
		sum->verified_bytes += tally->verified_bytes;
		sum->failures += tally->failures;
		if (tally->failures)
			memcpy(sum->refusal, tally->refusal,
			       sizeof(sum->refusal));
	}
	if (!sum->allocs.count)
		die("no allocation succeeded: %s", sum->refusal);
	if (stress->svg_path)
		outfile_commit();
	if (stress->json)
		print_report_json(stress, sum);
	else
		print_report(stress, sum);
	free(sum);
}

static int stress_main(int argc, char **argv)
{
	struct stress stress = {
		.config.argsz = sizeof(stress.config),
		.workload = {
			.count = 100000,
			.live = 1000,
			.seed = 1,
			.sizes = { 16, 4096 },
			.processes = 1,
			.threads = 1,
		},
	};
	int gate;

	read_options(&stress, argc, argv);
	stress.pool = join_pool(stress.name, &stress.config);
	/* Only a label for map and top: another run may have taken it. */
	mempool_set_name(stress.pool, "stress");
	if (stress.svg_path)
		stress.svg = need(fdopen(outfile_open(stress.svg_path), "w"));

	gate = start_workers(&stress);
	await_peak(&stress);
	inspect_peak(&stress);
	close(gate);
	reap(&stress, 0);
	check_invariants(&stress);

	report(&stress);
	free_view(&stress.peak);
	mempool_close(stress.pool);
	return EXIT_SUCCESS;
}

static const struct option options[] = {
	VALUE("count", OPT_COUNT),
	VALUE("live", OPT_LIVE),
	VALUE("sizes", OPT_SIZES),
	VALUE("seed", OPT_SEED),
	VALUE("processes", OPT_PROCESSES),
	VALUE("threads", OPT_THREADS),
	FLAG("map", OPT_MAP),
	VALUE("svg", OPT_SVG),
	FLAG("pause", OPT_PAUSE),
	FLAG("json", OPT_JSON),
	VALUE("size", OPT_SIZE),
	VALUE("max", OPT_MAX),
	VALUE("policy", OPT_POLICY),
	VALUE("fast-pools", OPT_FAST_POOLS),
	FLAG("isolated", OPT_ISOLATED),
	FLAG("help", 'h'),
	{},
};

/* clang-format off */
const struct command stress_command = {
	.name = "stress",
	.summary = "Load a pool, verify every byte, and time each call",
	.usage = "[NAME] [OPTION...]",
	.help = "  --count N          allocations by each thread (100000)\n"
		"  --live N           blocks that each thread holds at once (1000)\n"
		"  --sizes SIZES      fixed as 64, listed as 64,1k or random as 16-4k (16-4k)\n"
		"  --seed N           decides the sizes and the order of frees (1)\n"
		"  --processes N      worker processes (1)\n"
		"  --threads N        threads in each (1)\n"
		"  --map              print the map at the peak\n"
		"  --svg FILE         draw the map at the peak into FILE\n"
		"  --pause            wait at the peak for a line of input\n"
		HELP_JSON
		"\nWithout NAME, these describe the private pool:\n"
		"  --size SIZE        memory committed at the start (0)\n"
		HELP_MAX
		HELP_POLICY
		HELP_FAST_POOLS
		"  --isolated         let a client touch only the blocks it holds\n\n",
	.options = options,
	.main = stress_main,
};
/* clang-format on */
