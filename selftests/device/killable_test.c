// SPDX-License-Identifier: MIT
/* A long call ends when its caller is killed, and leaves nothing behind. */
#include <sys/sysinfo.h>

#include "limits_util.h"

#define POOL_NAME "killable-test"

FIXTURE(killable){};

FIXTURE_SETUP(killable)
{
}

FIXTURE_TEARDOWN_PARENT(killable)
{
	raw_remove(POOL_NAME);
}

static long shared_memory(void)
{
	struct sysinfo info;

	CHECK(!sysinfo(&info));
	return info.sharedram * info.mem_unit;
}

TEST_F_TIMEOUT(killable, a_long_allocation_can_be_killed, LONG_TEST)
{
	int fd = new_pool(0, GIB);
	pid_t child = fork();

	if (!child)
		_exit(raw_alloc(fd, GIB, 0) < 0);
	AWAIT(raw_stats(fd).resident_bytes);
	EXPECT_EQ(SIGKILL, kill_and_reap(child));
	/* The client is ours too, so a finished block would still be there. */
	EXPECT_EQ(GIB, raw_stats(fd).free_bytes);
	EXPECT_EQ(0, raw_stats(fd).resident_bytes);
}

TEST_F_TIMEOUT(killable, a_long_creation_can_be_killed, LONG_TEST)
{
	long before = shared_memory();
	pid_t child = fork();

	if (!child)
		_exit(raw_open(POOL_NAME, &ARG(mempool_config, .size = GIB),
			       0) < 0);
	AWAIT(shared_memory() > before + 4 * MIB);
	EXPECT_EQ(SIGKILL, kill_and_reap(child));
	EXPECT_EQ(-ENOENT, raw_open(POOL_NAME, NULL, 0));
}

TEST_F_TIMEOUT(killable, an_endless_wait_can_be_killed, LONG_TEST)
{
	int fd = new_pool(0, PAGE);

	ASSERT_EQ(0, raw_alloc(fd, PAGE, DIRECT));
	for (int receive = 0; receive < 2; receive++) {
		pid_t child = fork();

		if (!child && receive)
			_exit(raw_receive(fd, MEMPOOL_FOREVER));
		if (!child)
			_exit(raw_alloc_with(fd, ARG(mempool_ioc_alloc,
						     .timeout_ns =
							     MEMPOOL_FOREVER)));
		AWAIT(is_in_ioctl(child));
		EXPECT_EQ(SIGKILL, kill_and_reap(child));
	}
	EXPECT_EQ(1, raw_stats(fd).used_blocks);
}

TEST_HARNESS_MAIN
