/* SPDX-License-Identifier: MIT */
/*
 * Settings as people type them. Letter case and surrounding blanks do not
 * matter. Nothing here allocates or prints, so a malloc() may call it.
 */
#ifndef MEMPOOL_PARSE_H
#define MEMPOOL_PARSE_H

#include <stddef.h>
#include <stdint.h>

#include <mempool/ioctl.h>

#define POLICY_COUNT (MEMPOOL_BUDDY + 1)

/**
 * parse_size() - read a number of bytes, such as 4096, 64M, 64MiB or 1.5gb
 * @text: the size; K, M, G and T are powers of 1024 however they are spelled
 * @bytes: set on success; a fraction of a byte rounds up
 *
 * Return: 0, or -1 with EINVAL if malformed or ERANGE if past 64 bits.
 */
int parse_size(const char *text, uint64_t *bytes);

/**
 * parse_size_list() - read sizes with commas between them
 * @text: one size or more
 * @sizes: filled in
 * @room: entries in @sizes
 *
 * Return: how many there were, or -1 as for parse_size(), with E2BIG, or with
 * EDOM for a size with a leading zero, as in 2,048.
 */
int parse_size_list(const char *text, uint64_t *sizes, size_t room);

/**
 * parse_classes() - read a choice of fast pools
 * @text: "none", "default" or a list of sizes
 * @config: on success its classes and MEMPOOL_POOL_NO_FAST_POOLS are set
 *
 * Return: 0, or -1 with EINVAL if malformed, EDOM for a leading zero, ERANGE for
 * a size of 0 or above MEMPOOL_MAX_CLASS_SIZE, or E2BIG for more than
 * MEMPOOL_MAX_CLASSES.
 */
int parse_classes(const char *text, struct mempool_config *config);

/**
 * parse_policy() - read the name of a placement policy
 * @text: as policy_name() gives it; the hyphen may be '_' or left out
 * @policy: set to an &enum mempool_policy on success
 *
 * Return: 0, or -1 with EINVAL.
 */
int parse_policy(const char *text, uint32_t *policy);

/**
 * policy_name() - the name of a placement policy
 * @policy: an &enum mempool_policy
 *
 * Return: a constant string, "unknown" for any other number.
 */
const char *policy_name(uint32_t policy);

#endif /* MEMPOOL_PARSE_H */
