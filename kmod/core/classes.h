/* SPDX-License-Identifier: GPL-2.0-only */
/* The tuned default classes of the fast pools. */
#ifndef MPOOL_CLASSES_H
#define MPOOL_CLASSES_H

#include <linux/bitops.h>
#include <linux/types.h>

/*
 * Every 16 bytes up to 512, then 16 classes to a doubling up to 8 KiB and 8 up
 * to 64 KiB: 120 in all. Programs often ask for a power of two plus a header,
 * so coarser steps waste nearly a whole step on most of their bytes.
 */
static inline u32 mpool_default_classes(u32 *classes)
{
	u32 count = 0, size, doubling;

	for (size = 16; size <= 65536;) {
		classes[count++] = size;
		doubling = 1U << (fls(size) - 1);
		if (size < 512)
			size += 16;
		else
			size += doubling / (size < 8192 ? 16 : 8);
	}
	return count;
}

#endif /* MPOOL_CLASSES_H */
