// SPDX-License-Identifier: MIT
/* What ends a timed wait, and what does not. */
#include <stdatomic.h>
#include <time.h>

#include "cgroup.h"
#include "limits_util.h"

#define CGROUP "wait-test"

FIXTURE(wait)
{
	int fd;
};

FIXTURE_VARIANT(wait)
{
	bool receive;
};

FIXTURE_VARIANT_ADD(wait, alloc){ false };
FIXTURE_VARIANT_ADD(wait, receive){ true };

/* The pool is full, and the inbox is empty. */
FIXTURE_SETUP(wait)
{
	cgroup_make(CGROUP, "max");
	self->fd = new_pool(0, PAGE);
	ASSERT_EQ(0, raw_alloc(self->fd, PAGE, DIRECT));
	ASSERT_EQ(0, raw_accept(self->fd, 1));
}

FIXTURE_TEARDOWN_PARENT(wait)
{
	cgroup_remove(CGROUP);
}

static int64_t wait_for(int fd, bool receive, int64_t timeout_ns)
{
	if (receive)
		return raw_receive(fd, timeout_ns);
	return raw_alloc_with(fd, ARG(mempool_ioc_alloc, .flags = DIRECT,
				      .timeout_ns = timeout_ns));
}

static void on_signal(int number)
{
}

/* Returns once the child waits. It succeeds if the wait ends in @result. */
static pid_t start_waiter(int fd, bool receive, int64_t timeout_ns, int result)
{
	pid_t child = fork();

	if (child) {
		AWAIT(is_in_ioctl(child));
		return child;
	}
	cgroup_join(CGROUP);
	CHECK(!sigaction(SIGUSR1,
			 &(struct sigaction){ .sa_handler = on_signal,
					      .sa_flags = SA_RESTART },
			 NULL));
	_exit(wait_for(fd, receive, timeout_ns) != result);
}

static void stop(pid_t child)
{
	CHECK(!kill(child, SIGSTOP));
	CHECK(waitpid(child, NULL, WUNTRACED) == child);
}

TEST_F(wait, outlasts_a_stop_and_a_freeze)
{
	int fd = self->fd;
	pid_t child = start_waiter(fd, variant->receive, PATIENCE_NS, 0);

	stop(child);
	ASSERT_EQ(0, kill(child, SIGCONT));
	cgroup_freeze(CGROUP);
	ASSERT_TRUE(cgroup_set(CGROUP, "cgroup.freeze", "0"));
	ASSERT_EQ(0, variant->receive ? raw_send(fd, MEMPOOL_IOC_GIVE, 0,
						 raw_info(fd).client, 0) :
					raw_free(fd, 0));
	EXPECT_EQ(0, reap(child));
}

static int64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000 * MILLISECOND + time.tv_nsec;
}

/* If each stop began the timeout anew, it would never pass. */
TEST_F(wait, goes_on_with_the_time_that_is_left)
{
	int64_t timeout_ns = 1000 * MILLISECOND, start = now();
	pid_t child = fork();
	int status;

	if (!child)
		_exit(wait_for(self->fd, variant->receive, timeout_ns) !=
		      -ETIMEDOUT);
	do {
		ASSERT_LT(now() - start, PATIENCE_NS);
		kill(child, SIGCONT);
		usleep(20000);
		kill(child, SIGSTOP);
		ASSERT_EQ(child, waitpid(child, &status, WUNTRACED));
	} while (WIFSTOPPED(status));
	EXPECT_EQ(0, status);
	EXPECT_GE(now() - start, timeout_ns);
}

TEST_F(wait, ends_when_a_handler_runs)
{
	for (int stopped = 0; stopped < 2; stopped++) {
		pid_t child = start_waiter(self->fd, variant->receive,
					   PATIENCE_NS, -EINTR);

		if (stopped)
			stop(child);
		ASSERT_EQ(0, kill(child, SIGUSR1));
		kill(child, SIGCONT);
		EXPECT_EQ(0, reap(child));
	}
}

static int64_t try_for(struct mempool_config config,
		       struct mempool_ioc_alloc request)
{
	config.argsz = sizeof(config);
	request.timeout_ns = 3000 * MILLISECOND;
	return raw_alloc_with(raw_open("", &config, 0), request);
}

#define POOL(...) ((struct mempool_config){ __VA_ARGS__ })
#define BLOCK(...) ((struct mempool_ioc_alloc){ __VA_ARGS__ })

TEST(what_an_empty_pool_would_refuse_does_not_wait)
{
	EXPECT_EQ(-EDQUOT, try_for(POOL(.quota = 100), BLOCK(.size = 100)));
	EXPECT_EQ(-EDQUOT, try_for(POOL(.quota = PAGE + 16,
					.flags = MEMPOOL_POOL_ISOLATED),
				   BLOCK(.size = PAGE + 1)));
	EXPECT_EQ(-ENOMEM,
		  try_for(POOL(.max = 3 * MIB, .policy = MEMPOOL_BUDDY),
			  BLOCK(.size = 3 * MIB)));
	EXPECT_EQ(-ENOMEM, try_for(POOL(.max = MIB),
				   BLOCK(.flags = MEMPOOL_ALLOC_AT, .size = MIB,
					 .offset = PAGE)));
}

TEST_HARNESS_MAIN
