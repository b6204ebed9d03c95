/* SPDX-License-Identifier: MIT */
/* The ioctls as functions, for tests. Each returns a negative errno on failure. */
#ifndef SELFTESTS_RAW_H
#define SELFTESTS_RAW_H

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <mempool/ioctl.h>

#define ARG(type, ...) \
	((struct type){ .argsz = sizeof(struct type), __VA_ARGS__ })

static inline int raw(int fd, unsigned long command, void *arg)
{
	int result = ioctl(fd, command, arg);

	return result < 0 ? -errno : result;
}

static inline int raw_device(unsigned long command, void *arg)
{
	int device = open(MEMPOOL_DEVICE, O_RDWR | O_CLOEXEC), result;

	if (device < 0)
		return -errno;
	result = raw(device, command, arg);
	close(device);
	return result;
}

static inline void set_name(char *to, const char *name)
{
	memset(to, 0, MEMPOOL_NAME_SIZE);
	memccpy(to, name, 0, MEMPOOL_NAME_SIZE);
}

/* With @config, create; an empty name then makes an anonymous pool. */
static inline int raw_open(const char *name,
			   const struct mempool_config *config, uint32_t flags)
{
	struct mempool_ioc_open arg = ARG(mempool_ioc_open, .flags = flags,
					  .config = (uintptr_t)config);

	set_name(arg.name, name);
	return raw_device(MEMPOOL_IOC_OPEN, &arg);
}

/* Another client of the same pool. */
static inline int raw_rejoin(int fd, uint32_t flags)
{
	return raw(fd, MEMPOOL_IOC_OPEN,
		   &ARG(mempool_ioc_open, .flags = flags));
}

static inline int raw_named(int fd, unsigned long command, const char *name)
{
	struct mempool_ioc_name arg = ARG(mempool_ioc_name);

	set_name(arg.name, name);
	return fd < 0 ? raw_device(command, &arg) : raw(fd, command, &arg);
}

static inline int raw_remove(const char *name)
{
	return raw_named(-1, MEMPOOL_IOC_REMOVE, name);
}

static inline struct mempool_info raw_info(int fd)
{
	struct mempool_info info = ARG(mempool_info);

	raw(fd, MEMPOOL_IOC_INFO, &info);
	return info;
}

/* All ones if the ioctl fails, so that no expectation is met by accident. */
static inline struct mempool_stats raw_stats(int fd)
{
	struct mempool_stats stats = ARG(mempool_stats);

	if (raw(fd, MEMPOOL_IOC_STATS, &stats))
		memset(&stats, 0xff, sizeof(stats));
	return stats;
}

static inline char *raw_map(int fd, int protection)
{
	char *base =
		mmap(NULL, raw_info(fd).max, protection, MAP_SHARED, fd, 0);

	return base == MAP_FAILED ? NULL : base;
}

static inline int64_t raw_alloc_with(int fd, struct mempool_ioc_alloc arg)
{
	arg.argsz = sizeof(arg);
	return raw(fd, MEMPOOL_IOC_ALLOC, &arg) ?: (int64_t)arg.offset;
}

static inline int64_t raw_alloc(int fd, uint64_t size, uint32_t flags)
{
	return raw_alloc_with(fd, ARG(mempool_ioc_alloc, .flags = flags,
				      .size = size));
}

/* FREE, SEAL, KEEP, HOLD or END_LEASE. */
static inline int raw_at(int fd, unsigned long command, uint64_t offset)
{
	return raw(fd, command, &ARG(mempool_ioc_offset, .offset = offset));
}

static inline int raw_free(int fd, uint64_t offset)
{
	return raw_at(fd, MEMPOOL_IOC_FREE, offset);
}

static inline int raw_heed(int fd)
{
	return raw(fd, MEMPOOL_IOC_HEED, &ARG(mempool_ioc_heed));
}

static inline int raw_trim(int fd)
{
	return raw(fd, MEMPOOL_IOC_TRIM, &ARG(mempool_ioc_trim));
}

/* The resident bytes that are left once the warm pages have gone. */
static inline uint64_t raw_trimmed(int fd)
{
	return raw_trim(fd) ? UINT64_MAX : raw_stats(fd).resident_bytes;
}

static inline int raw_resize(int fd, uint64_t offset, uint64_t size)
{
	return raw(fd, MEMPOOL_IOC_RESIZE,
		   &ARG(mempool_ioc_resize, .offset = offset, .size = size));
}

/* All zeroes if there is no such block. */
static inline struct mempool_block raw_query(int fd, uint64_t offset)
{
	struct mempool_block block = ARG(mempool_block, .offset = offset);

	return raw(fd, MEMPOOL_IOC_QUERY, &block) ? (struct mempool_block){} :
						    block;
}

static inline int raw_accept(int fd, uint32_t depth)
{
	return raw(fd, MEMPOOL_IOC_ACCEPT,
		   &ARG(mempool_ioc_accept, .depth = depth));
}

/* GIVE or SHARE. */
static inline int raw_send(int fd, unsigned long command, uint64_t offset,
			   uint64_t client, uint32_t flags)
{
	return raw(fd, command,
		   &ARG(mempool_ioc_send, .flags = flags, .offset = offset,
			.client = client));
}

static inline int64_t raw_receive(int fd, int64_t timeout_ns)
{
	struct mempool_ioc_receive arg =
		ARG(mempool_ioc_receive, .timeout_ns = timeout_ns);

	return raw(fd, MEMPOOL_IOC_RECEIVE, &arg) ?: (int64_t)arg.offset;
}

/* PUBLISH or LOOKUP; returns the offset. */
static inline int64_t raw_label(int fd, unsigned long command, const char *name,
				uint64_t offset, uint32_t flags)
{
	struct mempool_ioc_publish arg =
		ARG(mempool_ioc_publish, .flags = flags, .offset = offset);

	set_name(arg.name, name);
	return raw(fd, command, &arg) ?: (int64_t)arg.offset;
}

static inline int raw_check(int fd)
{
	struct mempool_ioc_check arg = ARG(mempool_ioc_check);
	int result = raw(fd, MEMPOOL_IOC_CHECK, &arg);

	if (result == -EUCLEAN)
		printf("# check: %s\n", arg.problem);
	return result;
}

#endif /* SELFTESTS_RAW_H */
