// SPDX-License-Identifier: MIT
/* Named and anonymous pools, their permissions, and /proc/mempool. */
#include "util.h"

#include <sched.h>
#include <sys/socket.h>

#define NAME "pools_test"
#define OWNER 1000
#define STRANGER 1001

FIXTURE(named){};

FIXTURE_SETUP(named)
{
}

FIXTURE_TEARDOWN_PARENT(named)
{
	mempool_remove(NAME);
}

/* The rest of the line that starts with @key in a pool's part of /proc. */
static const char *proc_field(const char *pool, const char *key)
{
	static char line[2048];
	FILE *proc = fopen("/proc/mempool", "r");
	const char *found = "absent";
	char word[80];
	bool inside = false;
	int end;

	while (fgets(line, sizeof(line), proc)) {
		line[strcspn(line, "\n")] = 0;
		sscanf(line, "%79s %n", word, &end);
		if (!strcmp(word, "pool")) {
			inside = !strcmp(line + end, pool);
		} else if (inside && !strcmp(word, key)) {
			found = line + end;
			break;
		}
	}
	fclose(proc);
	return found;
}

static bool is_listed(const char *wanted)
{
	char name[MEMPOOL_NAME_SIZE];
	uint64_t id = 0;

	while (!mempool_next_pool(&id, name))
		if (!strcmp(name, wanted))
			return true;
	return false;
}

TEST_F(named, stays_until_removed_and_then_serves_its_clients)
{
	struct mempool *pool = mempool_create(NAME, NULL, MEMPOOL_OPEN_EXCL),
		       *again;

	ASSERT_EQ(0,
		  mempool_publish(pool, "root",
				  strcpy(mempool_alloc(pool, 8), "still"), 0));
	EXPECT_EQ(-EEXIST,
		  PTR_ERR(mempool_create(NAME, NULL, MEMPOOL_OPEN_EXCL)));
	mempool_close(pool);
	EXPECT_TRUE(is_listed(NAME));
	pool = mempool_create(NAME, NULL, 0);
	ASSERT_EQ(0, mempool_remove(NAME));
	EXPECT_FALSE(is_listed(NAME));
	EXPECT_EQ(-ENOENT, ERR(mempool_remove(NAME)));
	EXPECT_STREQ("still", (char *)mempool_lookup(pool, "root", 0));
	again = mempool_create(NAME, NULL, MEMPOOL_OPEN_EXCL);
	EXPECT_EQ(0, stats_of(again).used_blocks);
}

TEST_F(named, a_transient_pool_goes_with_its_last_client)
{
	struct mempool *first = mempool_create(
		NAME, &ARG(mempool_config, .flags = MEMPOOL_POOL_TRANSIENT), 0);
	struct mempool *second = mempool_open(NAME);
	struct mempool *observer =
		mempool_open_flags(NAME, MEMPOOL_OPEN_OBSERVE);

	EXPECT_EQ(2, stats_of(observer).clients);
	mempool_close(first);
	EXPECT_TRUE(is_listed(NAME));
	mempool_close(second);
	EXPECT_FALSE(is_listed(NAME));
}

TEST_F(named, of_racing_exclusive_creators_exactly_one_wins)
{
	int i, winners = 0, status;

	for (i = 0; i < 8; i++)
		if (!fork())
			_exit(-PTR_ERR(mempool_create(
				NAME, &ARG(mempool_config, .size = 2 * MIB),
				MEMPOOL_OPEN_EXCL)));
	while (wait(&status) > 0) {
		winners += !status;
		EXPECT_TRUE(!status || WEXITSTATUS(status) == EEXIST);
	}
	EXPECT_EQ(1, winners);
}

TEST_F(named, a_pool_that_is_not_isolated_will_not_do_for_one_that_is)
{
	struct mempool_config isolated =
		ARG(mempool_config, .flags = MEMPOOL_POOL_ISOLATED);

	ASSERT_NE(NULL, mempool_create(NAME, NULL, 0));
	EXPECT_EQ(-EEXIST, PTR_ERR(mempool_create(NAME, &isolated, 0)));
	EXPECT_NE(NULL,
		  mempool_create(NAME, &ARG(mempool_config, .max = MIB), 0));
	ASSERT_EQ(0, mempool_remove(NAME));
	ASSERT_NE(NULL, mempool_create(NAME, &isolated, 0));
	EXPECT_NE(NULL, mempool_create(NAME, &isolated, 0));
	EXPECT_NE(NULL, mempool_create(NAME, NULL, 0));
}

TEST_F(named, an_exact_creator_refuses_any_difference)
{
	struct mempool_config others[] = {
		{ .size = 1 },
		{ .max = MIB },
		{ .quota = MIB },
		{ .policy = MEMPOOL_BUDDY },
		{ .mode = 0660 },
		{ .class_count = 1, .classes = { 64 } },
		{ .flags = MEMPOOL_POOL_TRANSIENT },
		{ .flags = MEMPOOL_POOL_LOCKED },
		{ .flags = MEMPOOL_POOL_NO_FAST_POOLS },
		{ .flags = MEMPOOL_POOL_SET_GID, .gid = 7 },
	};
	struct mempool_config same = ARG(mempool_config, .max = GIB - 1,
					 .flags = MEMPOOL_POOL_SET_GID,
					 .mode = 0600, .gid = getegid());

	ASSERT_NE(NULL, mempool_create(NAME, NULL, MEMPOOL_OPEN_EXACT));
	EXPECT_NE(NULL, mempool_create(NAME, &same, MEMPOOL_OPEN_EXACT));
	for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
		others[i].argsz = sizeof(others[i]);
		EXPECT_EQ(-EEXIST,
			  raw_open(NAME, &others[i], MEMPOOL_OPEN_EXACT));
	}
	EXPECT_EQ(-EINVAL, raw_open(NAME, NULL, MEMPOOL_OPEN_EXACT));
}

TEST_F(named, refuses_bad_names_and_settings)
{
	static const char *const names[] = { "a b",	"a\nb",	   "<x>", "\"",
					     "a/b",	"-x",	   ".",	  "@1",
					     "\033[0m", "\xc3\xa9" };
	struct mempool_config bad[] = {
		{ .size = 2 * MIB, .max = MIB },
		{ .max = MEMPOOL_MAX_POOL + 1 },
		{ .size = UINT64_MAX },
		{ .policy = 3 },
		{ .mode = 01777 },
		{ .class_count = 1 },
		{ .class_count = MEMPOOL_MAX_CLASSES + 1 },
		{ .class_count = 1, .classes = { 2 * MIB } },
	};
	size_t i;

	for (i = 0; i < ARRAY_SIZE(names); i++)
		EXPECT_EQ(-EINVAL, PTR_ERR(mempool_create(names[i], NULL, 0)));
	for (i = 0; i < ARRAY_SIZE(bad); i++) {
		bad[i].argsz = sizeof(bad[i]);
		EXPECT_EQ(-EINVAL, PTR_ERR(mempool_create(NAME, &bad[i], 0)));
	}
	EXPECT_EQ(-ENOMEM,
		  PTR_ERR(mempool_create(
			  NAME, &ARG(mempool_config, .size = MEMPOOL_MAX_POOL),
			  0)));
	EXPECT_FALSE(is_listed(NAME));
}

TEST_F(named, the_mode_decides_who_writes_reads_and_sees)
{
	struct mempool *pool;
	pid_t pid = fork();

	if (!pid) {
		CHECK(become_user(OWNER));
		CHECK(PTR_ERR(mempool_create(NAME,
					     &ARG(mempool_config,
						  .flags = MEMPOOL_POOL_SET_GID,
						  .gid = STRANGER),
					     0)) == -EPERM);
		CHECK(mempool_create(NAME, &ARG(mempool_config, .mode = 0640),
				     0));
		CHECK(ERR(mempool_remove("default")) == -EPERM);
		_exit(0);
	}
	ASSERT_EQ(0, reap(pid));

	pid = fork();
	if (!pid) {
		CHECK(!setgid(OWNER) && !setuid(STRANGER));
		CHECK(PTR_ERR(mempool_open(NAME)) == -EACCES);
		pool = mempool_open_flags(NAME, MEMPOOL_OPEN_READ_ONLY);
		CHECK(pool && PTR_ERR(mempool_alloc(pool, 1)) == -EACCES);
		CHECK(PTR_ERR(mempool_open_fd(mempool_fd(pool), 0)) == -EACCES);
		CHECK(ERR(mempool_remove(NAME)) == -EPERM);
		CHECK(!strcmp(proc_field(NAME, "uid"), "1000"));
		_exit(0);
	}
	EXPECT_EQ(0, reap(pid));

	ASSERT_TRUE(become_user(STRANGER));
	EXPECT_EQ(-EACCES,
		  PTR_ERR(mempool_open_flags(NAME, MEMPOOL_OPEN_OBSERVE)));
	EXPECT_FALSE(is_listed(NAME));
	EXPECT_STREQ("absent", proc_field(NAME, "uid"));
	/* Being root in a user namespace of one's own changes nothing. */
	ASSERT_EQ(0, unshare(CLONE_NEWUSER));
	EXPECT_EQ(-EACCES, PTR_ERR(mempool_open(NAME)));
	EXPECT_NE(NULL, mempool_alloc(mempool_open(NULL), 100));
}

TEST_F(named, only_the_publisher_or_the_owner_removes_a_name)
{
	struct mempool *pool =
		mempool_create(NAME, &ARG(mempool_config, .mode = 0666), 0);

	ASSERT_EQ(0, mempool_publish(pool, "root", mempool_alloc(pool, 1), 0));
	ASSERT_TRUE(become_user(STRANGER));
	EXPECT_EQ(-EPERM, ERR(mempool_unpublish(pool, "root")));
	ASSERT_EQ(0, mempool_publish(pool, "mine", mempool_alloc(pool, 1), 0));
	EXPECT_EQ(0, mempool_unpublish(pool, "mine"));
}

TEST(an_anonymous_pool_travels_as_a_descriptor_and_opens_nothing_else)
{
	char control[CMSG_SPACE(sizeof(int))] = {}, byte = 0;
	struct msghdr message = { .msg_iov = &(struct iovec){ &byte, 1 },
				  .msg_iovlen = 1,
				  .msg_control = control,
				  .msg_controllen = sizeof(control) };
	struct mempool_ioc_open by_name =
		ARG(mempool_ioc_open, .name = "default");
	struct cmsghdr *header = CMSG_FIRSTHDR(&message);
	int sockets[2], *fd = (int *)CMSG_DATA(header);
	struct mempool *pool;
	pid_t pid;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
	pid = fork();
	if (!pid) {
		CHECK(become_user(STRANGER) &&
		      recvmsg(sockets[1], &message, 0) == 1);
		pool = mempool_open_fd(*fd, 0);
		CHECK(pool && mempool_client(pool) != raw_info(*fd).client);
		CHECK(!strcmp(mempool_lookup(pool, "root", 0), "sent"));
		CHECK(raw(*fd, MEMPOOL_IOC_OPEN, &by_name) == -EPERM);
		_exit(0);
	}
	pool = mempool_create(NULL, NULL, 0);
	ASSERT_EQ(0,
		  mempool_publish(pool, "root",
				  strcpy(mempool_alloc(pool, 8), "sent"), 0));
	*header = (struct cmsghdr){ CMSG_LEN(sizeof(int)), SOL_SOCKET,
				    SCM_RIGHTS };
	*fd = mempool_fd(pool);
	ASSERT_EQ(1, sendmsg(sockets[0], &message, 0));
	EXPECT_EQ(0, reap(pid));
}

TEST(an_observer_can_look_but_not_join)
{
	struct mempool *pool = mempool_create(NULL, NULL, MEMPOOL_OPEN_INHERIT);
	struct mempool_info info = raw_info(mempool_fd(pool));
	struct mempool *observer =
		mempool_open_flags(info.name, MEMPOOL_OPEN_OBSERVE);
	struct mempool_client_info client;

	EXPECT_EQ(0, fcntl(mempool_fd(pool), F_GETFD));
	ASSERT_NE(NULL, mempool_alloc(pool, 48));
	ASSERT_EQ(0, mempool_next_client(observer, 0, &client, sizeof(client)));
	EXPECT_TRUE(client.pid == getpid() && client.used_bytes == 48);
	EXPECT_EQ(-ESRCH, ERR(mempool_next_client(observer, client.client,
						  &client, sizeof(client))));
	EXPECT_EQ(-EINVAL, PTR_ERR(mempool_open(info.name)));
	EXPECT_EQ(-EACCES,
		  raw_rejoin(mempool_fd(observer), MEMPOOL_OPEN_READ_ONLY));
	EXPECT_EQ(-EACCES, PTR_ERR(mempool_lookup(observer, "root", 0)));
	EXPECT_EQ(-EACCES, PTR_ERR(raw_map(mempool_fd(observer), PROT_READ)));
}

TEST_F(named, proc_shows_the_figures)
{
	int fd = raw_open(NAME,
			  &ARG(mempool_config, .max = MIB,
			       .policy = MEMPOOL_BUDDY,
			       .flags = MEMPOOL_POOL_NO_FAST_POOLS),
			  0);
	char client[200];

	ASSERT_EQ(0, raw_alloc(fd, MIB / 4, 0));
	ASSERT_EQ(MIB / 4, raw_alloc(fd, MIB / 4, 0));
	ASSERT_EQ(-ENOMEM, raw_alloc(fd, MIB, 0));
	ASSERT_EQ(0, raw_free(fd, 0));
	ASSERT_EQ(-ENOENT, raw_free(fd, 0));
	ASSERT_EQ(0, raw_named(fd, MEMPOOL_IOC_SET_NAME, "me"));
	EXPECT_STREQ("buddy", proc_field(NAME, "policy"));
	EXPECT_STREQ("none", proc_field(NAME, "fast_pools"));
	EXPECT_STREQ("262144", proc_field(NAME, "used_bytes"));
	EXPECT_STREQ("2", proc_field(NAME, "free_blocks"));
	EXPECT_STREQ("524288", proc_field(NAME, "largest_free_bytes"));
	EXPECT_STREQ("0.500000", proc_field(NAME, "fragmentation"));
	EXPECT_STREQ("524288", proc_field(NAME, "peak_bytes"));
	EXPECT_STREQ("1", proc_field(NAME, "failures"));
	EXPECT_STREQ("1", proc_field(NAME, "refused_frees"));
	EXPECT_STREQ("18 1", proc_field(NAME, "free_orders"));
	snprintf(
		client, sizeof(client),
		"%llu name me pid %d uid 0 used_bytes 262144 used_blocks 1 cached_bytes 0 allocs 2 frees 1 inbox 0 inbox_depth 0",
		raw_info(fd).client, getpid());
	EXPECT_STREQ(client, proc_field(NAME, "client"));
}

TEST_F(named, proc_has_each_client_once_however_it_is_read)
{
	int fd = raw_open(NAME, &ARG(mempool_config), 0), i, lines = 0;
	FILE *proc = fopen("/proc/mempool", "r");
	char line[2048];

	for (i = 1; i < 200; i++)
		ASSERT_GE(raw_rejoin(fd, 0), 0);
	setvbuf(proc, NULL, _IONBF, 0);
	while (fgets(line, sizeof(line), proc)) {
		lines += !strncmp(line, "  client ", 9);
		ASSERT_EQ(NULL, strstr(line, "ffff"));
	}
	EXPECT_EQ(200, lines);
}

TEST_F(named, proc_shows_pids_as_the_reader_sees_them)
{
	int outside = raw_open(NAME, &ARG(mempool_config), 0), ready[2];
	char expected[32], byte;
	pid_t pid;

	ASSERT_EQ(0, pipe(ready));
	ASSERT_EQ(0, unshare(CLONE_NEWPID));
	pid = fork();
	if (!pid) {
		CHECK(strstr(proc_field(NAME, "client"), " pid 0 "));
		close(outside);
		CHECK(mempool_alloc(mempool_open(NAME), 1));
		CHECK(write(ready[1], "", 1) == 1);
		pause();
	}
	close(ready[1]);
	ASSERT_EQ(1, read(ready[0], &byte, 1));
	close(outside);
	snprintf(expected, sizeof(expected), " pid %d ", pid);
	EXPECT_NE(NULL, strstr(proc_field(NAME, "client"), expected));
	kill(pid, SIGKILL);
	reap(pid);
}

TEST_HARNESS_MAIN
