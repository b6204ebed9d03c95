// SPDX-License-Identifier: MIT
/*
 * How time and memory grow with a pool's blocks and clients. Every block comes
 * from the policy, which is the costly kind. Under ICOUNT=1 a millisecond is a
 * million instructions.
 */
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>

#include "check.h"
#include "raw.h"

#define BLOCK_SIZE 64

/* Milliseconds since the previous call. */
static double lap(void)
{
	static double last;
	double before = last;
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	last = now.tv_sec * 1e3 + now.tv_nsec / 1e6;
	return last - before;
}

static void fill(int pool, long clients, long blocks)
{
	for (long i = 0; i < clients; i++) {
		int fd = raw_rejoin(pool, 0);

		for (long j = 0; j < blocks / clients; j++)
			CHECK(raw_alloc(fd, BLOCK_SIZE, MEMPOOL_ALLOC_DIRECT) >=
			      0);
	}
}

static void map_and_touch(int pool, long blocks)
{
	volatile char *base = raw_map(pool, PROT_READ | PROT_WRITE);

	CHECK(base);
	for (long at = 0; at < blocks * BLOCK_SIZE; at += getpagesize())
		base[at] = 1;
	CHECK(!munmap((void *)base, raw_info(pool).max));
}

static long count_blocks(int pool)
{
	static struct mempool_block entries[256];
	struct mempool_ioc_map map = ARG(mempool_ioc_map,
					 .entries = (uintptr_t)entries,
					 .entry_size = sizeof(*entries));
	uint64_t max = raw_info(pool).max;
	long used = 0;

	while (map.offset < max) {
		map.count = sizeof(entries) / sizeof(*entries);
		CHECK(!raw(pool, MEMPOOL_IOC_MAP, &map));
		for (uint32_t i = 0; i < map.count; i++)
			used += entries[i].state & MEMPOOL_BLOCK_USED;
	}
	return used;
}

static void read_proc(void)
{
	int fd = open("/proc/mempool", O_RDONLY);
	char text[4096];
	ssize_t got;

	while ((got = read(fd, text, sizeof(text))) > 0)
		;
	CHECK(!got && !close(fd));
}

static void measure(long clients, long blocks)
{
	int pool = raw_open("", &ARG(mempool_config), 0), status;
	double filling, touching, listing, reading, cleaning;
	struct mempool_stats stats;
	pid_t child;

	CHECK(pool >= 0);
	lap();
	child = fork();
	if (!child) {
		fill(pool, clients, blocks);
		raise(SIGSTOP);
		_exit(1);
	}
	CHECK(waitpid(child, &status, WUNTRACED) > 0 && WIFSTOPPED(status));
	filling = lap();
	map_and_touch(pool, blocks);
	touching = lap();
	CHECK(count_blocks(pool) == blocks);
	listing = lap();
	read_proc();
	reading = lap();
	stats = raw_stats(pool);
	lap();
	CHECK(!kill(child, SIGKILL) && waitpid(child, NULL, 0) > 0);
	cleaning = lap();
	CHECK(!raw_stats(pool).used_blocks && !close(pool));

	dprintf(STDOUT_FILENO,
		"%7ld %8ld %8.1f %8.1f %8.1f %8.2f %8.1f %9llu %9llu\n",
		clients, blocks, filling, touching, listing, reading, cleaning,
		stats.resident_bytes / 1024, stats.metadata_bytes / 1024);
}

int main(void)
{
	CHECK(!setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 2048, 2048 }));
	dprintf(STDOUT_FILENO, "%7s %8s %8s %8s %8s %8s %8s %9s %9s\n",
		"clients", "blocks", "fill_ms", "mmap_ms", "map_ms", "proc_ms",
		"kill_ms", "data_KiB", "meta_KiB");
	measure(1, 100000);
	measure(1, 1000000);
	measure(100, 10000);
	measure(1000, 100000);
	return 0;
}
