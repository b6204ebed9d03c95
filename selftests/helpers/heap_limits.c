// SPDX-License-Identifier: MIT
/* usage: heap_limits CASE. As root: a program that confines itself. */
#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "heap_case.h"

#define NOBODY 65534

static void goes_on(void (*confine)(void))
{
	char *small = filled(100, 1), *large = filled(MIB, 2);

	confine();
	use_heap();
	CHECK(!IN_CHILD(use_heap(); CHECK(!IN_CHILD(use_heap()))));
	large = realloc(large, 3 * MIB);
	CHECK(has_only(small, 100, 1) && has_only(large, MIB, 2));
	free(small);
	free(large);
}

static void become_nobody(void)
{
	CHECK(!setgroups(0, NULL) && !setgid(NOBODY) && !setuid(NOBODY));
}

static void enter_jail(void)
{
	CHECK(!chroot("."));
}

static void close_all_in_jail(void)
{
	closefrom(3);
	enter_jail();
}

static void close_all_for_good(void)
{
	closefrom(3);
	CHECK(!setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 3, 3 }));
}

static struct sock_filter no_ioctl[] = {
	BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
	BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_ioctl, 0, 1),
	BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
	BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
};

static struct sock_fprog filter = { COUNT(no_ioctl), no_ioctl };

static void filter_by_prctl(void)
{
	CHECK(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter));
}

static void filter_by_syscall(void)
{
	CHECK(!syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter));
}

static void after_setuid(void)
{
	goes_on(become_nobody);
}

static void after_chroot(void)
{
	goes_on(enter_jail);
}

static void after_closefrom_and_chroot(void)
{
	goes_on(close_all_in_jail);
}

static void with_no_descriptor(void)
{
	goes_on(close_all_for_good);
}

static void under_seccomp(void)
{
	CHECK(!IN_CHILD(goes_on(filter_by_syscall)));
	goes_on(filter_by_prctl);
}

static bool can_map(size_t size)
{
	void *area =
		mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	return area != MAP_FAILED && !munmap(area, size);
}

static void limits_its_addresses(void)
{
	char *block;

	CHECK(!setrlimit(RLIMIT_AS, &(struct rlimit){ 256 * MIB, 256 * MIB }));
	CHECK(can_map(200 * MIB));
	CHECK(!identity(malloc(300 * MIB)) && errno == ENOMEM);
	block = malloc(150 * MIB);
	CHECK(block && !can_map(150 * MIB));
	for (size_t i = 0; i < 150; i++)
		block[i * MIB + i] = i;
	/* Something follows it, and there is no room for two. */
	filled(2 * MIB, 1);
	block = realloc(block, 200 * MIB);
	CHECK(block && !identity(realloc(identity(block), 300 * MIB)));
	for (size_t i = 0; i < 150; i++)
		CHECK(block[i * MIB + i] == (char)i);
	free(block);
	CHECK(can_map(200 * MIB));
	use_heap();
}

static void locks_its_memory(void)
{
	CHECK(!setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){ 8 * MIB, 8 * MIB }));
	become_nobody();
	CHECK(!mlockall(MCL_CURRENT | MCL_FUTURE));
	CHECK(!identity(malloc(16 * MIB)) && errno == ENOMEM);
	for (size_t size = MIB, before, i = 0; i < 3; i++, size += MIB / 4) {
		char *block;

		before = status_bytes("VmLck:");
		block = filled(size, 1);
		CHECK(i || status_bytes("VmLck:") >= before + size / 2);
		free(block);
	}
}

static void touches_only_what_it_uses(void)
{
	size_t before = status_bytes("VmRSS:");
	char *block = identity(calloc(1, 512 * MIB)), *many[4000];

	CHECK(block && !block[0] && !block[512 * MIB - 1]);
	CHECK(status_bytes("VmRSS:") < before + 8 * MIB);
	free(block);
	for (size_t i = 0; i < COUNT(many); i++)
		many[i] = filled(4000, 1);
	for (size_t i = 0; i < COUNT(many); i++)
		free(many[i]);
	malloc_trim(0);
	CHECK(status_bytes("VmRSS:") < before + 8 * MIB);
}

static void maps_in_the_heaps_way(void)
{
	char *wanted = (char *)(((uintptr_t)filled(100, 1) + 4 * MIB) & -MIB);
	char *mine = mmap(wanted, MIB, PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	CHECK(mine == wanted);
	memset(mine, 7, MIB);
	for (int i = 0; i < 200; i++)
		filled(i % 2 ? 30000 : 70000, 1);
	malloc_trim(0);
	CHECK(has_only(mine, MIB, 7));
}

int main(int argc, char **argv)
{
	const struct heap_case cases[] = {
		CASE(after_setuid),
		CASE(after_chroot),
		CASE(after_closefrom_and_chroot),
		CASE(with_no_descriptor),
		CASE(under_seccomp),
		CASE(limits_its_addresses),
		CASE(locks_its_memory),
		CASE(touches_only_what_it_uses),
		CASE(maps_in_the_heaps_way),
	};

	return run_case(cases, COUNT(cases), argv[1]);
}
