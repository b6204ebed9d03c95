// SPDX-License-Identifier: MIT
/*
 * Talking to the tools. Both have a binary interface that needs no header, so
 * any build of the library works with them.
 */
#include <stdlib.h>

#include "debug.h"

/* NULL unless the program has AddressSanitizer. */
extern void __asan_poison_memory_region(const volatile void *start, size_t size)
	__attribute__((weak));
extern void __asan_unpoison_memory_region(const volatile void *start,
					  size_t size) __attribute__((weak));

enum valgrind_request {
	BLOCK_ALLOCATED = 0x1301,
	BLOCK_FREED = 0x1302,
	MARK_NO_ACCESS = 0x4d430000,
	MARK_DEFINED = 0x4d430002,
};

/*
 * Valgrind takes four rotations that add up to none, and a fifth idle instruction,
 * for a request. Without it the answer is 0.
 */
static uintptr_t ask_valgrind(enum valgrind_request request, const void *start,
			      size_t size)
{
	/* A new block has no guard of valgrind's, and is defined: others may write it. */
	uintptr_t words[6] = { request, (uintptr_t)start, size, 0, true };
	uintptr_t answer = 0;

#if defined(__x86_64__) && defined(__LP64__)
	asm volatile(
		"rolq $3, %%rdi; rolq $13, %%rdi; rolq $61, %%rdi; rolq $51, %%rdi;"
		"xchgq %%rbx, %%rbx"
		: "+d"(answer)
		: "a"(words)
		: "cc", "memory");
#elif defined(__i386__)
	asm volatile(
		"roll $3, %%edi; roll $13, %%edi; roll $29, %%edi; roll $19, %%edi;"
		"xchgl %%ebx, %%ebx"
		: "+d"(answer)
		: "a"(words)
		: "cc", "memory");
#elif defined(__aarch64__)
	register uintptr_t in_x3 asm("x3") = 0;
	register uintptr_t *in_x4 asm("x4") = words;

	asm volatile("ror x12, x12, #3; ror x12, x12, #13; ror x12, x12, #51;"
		     "ror x12, x12, #61; orr x10, x10, x10"
		     : "+r"(in_x3)
		     : "r"(in_x4)
		     : "cc", "memory");
	answer = in_x3;
#else
	(void)words;
#endif
	return answer;
}

/* Of valgrind's tools only memcheck answers, so a profiler sees the fast paths. */
bool mempool__find_tool(void)
{
	const char *wanted = secure_getenv("MEMPOOL_SANITIZE");

	if (wanted && !strcmp(wanted, "0"))
		return false;
	return __asan_poison_memory_region ||
	       ask_valgrind(MARK_DEFINED, &wanted, sizeof(wanted));
}

static void forbid(const char *start, size_t size)
{
	if (__asan_poison_memory_region)
		__asan_poison_memory_region(start, size);
	ask_valgrind(MARK_NO_ACCESS, start, size);
}

void mempool__tell_allocated(const struct record *record)
{
	ask_valgrind(BLOCK_ALLOCATED, record->block, record->size);
	forbid(record->block + record->size, record->extent - record->size);
}

void mempool__tell_freed(const struct record *record)
{
	ask_valgrind(BLOCK_FREED, record->block, 0);
	forbid(record->block, record->extent);
}

/* Whatever this process copied there, the next bytes may be another's. */
void mempool__tell_defined(const void *start, size_t size)
{
	ask_valgrind(MARK_DEFINED, start, size);
}

/* The bytes are again like the rest of the pool, where all is allowed. */
void mempool__tell_unwatched(const struct record *record)
{
	if (!record->release)
		ask_valgrind(BLOCK_FREED, record->block, 0);
	mempool__tell_defined(record->block, record->extent);
	if (__asan_unpoison_memory_region)
		__asan_unpoison_memory_region(record->block, record->extent);
}
