/* SPDX-License-Identifier: GPL-2.0-only */
/* The tuned default classes of the fast pools. */
#ifndef MPOOL_CLASSES_H
#define MPOOL_CLASSES_H

#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/types.h>

/*
 * Every 16 bytes up to 512, then 16 classes to a doubling up to 8 KiB and 8 up
 * to 64 KiB. Programs often ask for a power of two plus a header, which wastes
 * nearly a whole step, so eight more lie just above those: 128 in all.
 */
static inline u32 mpool_default_classes(u32 *classes)
{
	static const u32 extras[] = {
		1024 + 16, 2048 + 64,  4096 + 64,  4096 + 384,
		8192 + 64, 8192 + 512, 16384 + 64, 32768 + 64,
	};
	u32 count = 0, extra = 0, size, doubling;

	for (size = 16; size <= 65536;) {
		while (extra < ARRAY_SIZE(extras) && extras[extra] < size)
			classes[count++] = extras[extra++];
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
