// SPDX-License-Identifier: MIT
/* usage: heap_user CASE. The allocation functions, descriptors and threads. */
#include <dlfcn.h>

#include "heap_case.h"

static char *early;

static void before_constructors(void)
{
	early = strdup("early");
}

static void (*preinit)(void)
	__attribute__((section(".preinit_array"), used)) = before_constructors;

static void edges(void)
{
	void *block = identity(malloc(0)), *other = identity(malloc(0));
	size_t page = getpagesize();

	CHECK(!strcmp(early, "early"));
	CHECK(block && other && block != other);
	CHECK(!identity(realloc(other, 0)));
	errno = EDOM;
	free(block);
	free(identity(malloc(1 << 20)));
	CHECK(errno == EDOM);

	CHECK(!identity(malloc(opaque(SIZE_MAX))) && errno == ENOMEM);
	CHECK(!identity(calloc(opaque(SIZE_MAX / 2), 3)) && errno == ENOMEM);
	CHECK(!identity(reallocarray(NULL, opaque(SIZE_MAX / 2), 3)) &&
	      errno == ENOMEM);
	CHECK(!identity(pvalloc(opaque(SIZE_MAX - 5))) && errno == ENOMEM);
	CHECK(!identity(memalign(opaque(SIZE_MAX), 1)) && errno == EINVAL);
	CHECK(posix_memalign(&block, 4, 1) == EINVAL);
	CHECK(posix_memalign(&block, 24, 1) == EINVAL);
	CHECK(posix_memalign(&block, 64, opaque(SIZE_MAX - 99)) == ENOMEM);
	CHECK(!posix_memalign(&block, 16 << 20, 1) && aligned(block, 16 << 20));
	block = memalign(opaque(48), 1);
	CHECK(aligned(block, 64));
	block = aligned_alloc(256, 100);
	CHECK(aligned(block, 256));
	block = valloc(1);
	CHECK(aligned(block, page));
	block = pvalloc(1);
	CHECK(aligned(block, page) && malloc_usable_size(block) >= page);
	CHECK(!malloc_usable_size(NULL));
}

static void closes_everything(void)
{
	char *old = strdup("old");
	int fd, status;

	CHECK(!close_range(3, ~0U, 0));
	CHECK(identity(malloc(1 << 20)));
	/* Now every number is taken by something else. */
	for (fd = 3; fd < 1000; fd++)
		CHECK(dup2(STDIN_FILENO, fd) == fd);
	CHECK(identity(malloc(1 << 20)));
	CHECK(!close_range(3, ~0U, 0));
	if (!fork())
		_exit(strcmp(old, "old") || !identity(malloc(1 << 20)));
	CHECK(wait(&status) > 0 && !status);
}

/* Every number is now a client of the default pool. */
static void takes_every_number(void)
{
	char *first = identity(malloc(1 << 20)), *second;
	int fd;

	CHECK(!close_range(3, ~0U, 0));
	CHECK(open("/dev/mempool", O_RDWR) == 3);
	for (fd = 4; fd < 1000; fd++)
		CHECK(dup2(3, fd) == fd);
	second = identity(malloc(1 << 20));
	CHECK(second && labs(second - first) >= 1 << 20);
}

static void writes_data_on_every_number(void)
{
	int fd;

	for (fd = 3; fd < 700; fd++)
		CHECK(dup2(STDOUT_FILENO, fd) == fd);
	CHECK(write(699, "data\n", 5) == 5);
}

static pthread_key_t keys[40];

static void allocate_while_exiting(void *value)
{
	static __thread int rounds;

	free(value);
	if (++rounds < 3)
		pthread_setspecific(keys[39], strdup("again"));
}

static void *set_key(void *unused)
{
	pthread_setspecific(keys[39], strdup("value"));
	return NULL;
}

static void create_keys(void)
{
	int i;

	/* glibc keeps keys past the 32nd in the heap. */
	for (i = 0; i < 40; i++)
		CHECK(!pthread_key_create(&keys[i], allocate_while_exiting));
}

static void thread_exit_and_dlopen(void)
{
	pthread_t thread;
	void *library;
	int i;

	create_keys();
	for (i = 0; i < 80; i++) {
		CHECK(!pthread_create(&thread, NULL, set_key, NULL));
		pthread_join(thread, NULL);
	}
	library = dlopen("libz.so.1", RTLD_NOW);
	CHECK(library && dlsym(library, "deflate") && !dlclose(library));
}

static int stop;

/* glibc's fork() writes to this key and these FILEs before any handler runs. */
static void *use_files(void *unused)
{
	set_key(NULL);
	while (!__atomic_load_n(&stop, __ATOMIC_RELAXED)) {
		fclose(fopen("/dev/null", "r"));
		free(identity(malloc(100000)));
	}
	CHECK(!strcmp(pthread_getspecific(keys[39]) ?: "", "value"));
	return NULL;
}

static void forks_among_threads(void)
{
	char *text = strdup("parent");
	pthread_t thread;
	int i, status;

	create_keys();
	CHECK(!pthread_create(&thread, NULL, use_files, NULL));
	for (i = 0; i < 20; i++) {
		if (!fork()) {
			CHECK(!strcmp(text, "parent"));
			text[0] = 'x';
			free(text);
			_exit(fclose(fopen("/dev/null", "r")));
		}
		CHECK(wait(&status) > 0 && !status);
	}
	__atomic_store_n(&stop, 1, __ATOMIC_RELAXED);
	pthread_join(thread, NULL);
	CHECK(!strcmp(text, "parent"));
}

static void frees_twice(void)
{
	void *block = malloc(10), *same = identity(block);

	free(block);
	free(same);
}

static void leaks(void)
{
	CHECK(identity(malloc(123456)));
	fclose(stderr);
}

static void leaks_and_leaves_at_once(void)
{
	CHECK(identity(malloc(123456)));
	_Exit(0);
}

static void leaks_and_leaves_quickly(void)
{
	CHECK(identity(malloc(123456)));
	quick_exit(0);
}

static void tells_of_itself(void)
{
	struct mallinfo2 before = mallinfo2(), after;
	char *large = identity(malloc(64 * MIB)), *text;
	size_t length;
	FILE *stream;

	for (int i = 0; i < 1000; i++)
		filled(1000, 1);
	after = mallinfo2();
	CHECK(after.uordblks - before.uordblks - 1000000 < 100000);
	CHECK(after.arena == after.uordblks + after.fordblks);
	CHECK(after.hblks == before.hblks + 1 && after.hblkhd >= 64 * MIB);
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
	CHECK(mallinfo().uordblks == (int)after.uordblks);
	free(large);
	CHECK(mallinfo2().hblkhd == before.hblkhd);

	stream = open_memstream(&text, &length);
	CHECK(malloc_info(1, stream) == EINVAL && !malloc_info(0, stream));
	stderr = stream;
	malloc_stats();
	fclose(stream);
	CHECK(strstr(text, "<malloc version=\"1\">\n<heap nr=\"0\">") == text);
	text = strstr(text, "</malloc>\nArena 0:\nsystem bytes");
	CHECK(text && atol(strstr(text, "in use bytes     =") + 18) > 1000000);
	CHECK(atol(strstr(text, "max mmap bytes   =") + 18) >= 64 * MIB);
}

static void takes_options(void)
{
	CHECK(mallopt(M_ARENA_MAX, 1) && !mallopt(M_MXFAST, 1000));
	CHECK(mallopt(M_MMAP_THRESHOLD, 4 * MIB));
	CHECK(identity(malloc(2 * MIB)) && !mallinfo2().hblks);
	CHECK(identity(malloc(8 * MIB)) && mallinfo2().hblks == 1);
	CHECK(mallopt(M_MMAP_MAX, 0) && mallopt(M_TRIM_THRESHOLD, -1));
	free(identity(malloc(64 * MIB)));
	CHECK(mallinfo2().keepcost >= 63 * MIB);
	CHECK(malloc_trim(0) && mallinfo2().keepcost < MIB);
	CHECK(mallopt(M_PERTURB, 0x5a));
	CHECK(has_only(identity(malloc(2000)), 2000, ~0x5a));
	CHECK(has_only(identity(calloc(1, 2000)), 2000, 0));
}

/* An older glibc has neither. */
static void frees_with_a_size(void)
{
	void (*sized)(void *block, size_t size) =
		dlsym(RTLD_DEFAULT, "free_sized");
	void (*both)(void *block, size_t alignment, size_t size) =
		dlsym(RTLD_DEFAULT, "free_aligned_sized");
	size_t before = mallinfo2().uordblks;

	CHECK(sized && both);
	sized(malloc(100), 100);
	both(aligned_alloc(256, 512), 256, 512);
	sized(NULL, 0);
	CHECK(mallinfo2().uordblks == before);
}

static void *work_while_cancelled(void *finished)
{
	FILE *stream = fopen("/dev/null", "w");

	setbuf(stream, NULL);
	stderr = stream;
	closefrom(fileno(stream) + 1);
	pthread_cancel(pthread_self());
	use_heap();
	malloc_stats();
	malloc_trim(0);
	if (!fork())
		_exit(!identity(malloc(MIB)));
	*(bool *)finished = true;
	pthread_testcancel();
	return NULL;
}

static void is_never_cancelled(void)
{
	bool finished = false;
	pthread_t thread;
	void *result;
	int status;

	CHECK(!pthread_create(&thread, NULL, work_while_cancelled, &finished));
	CHECK(!pthread_join(thread, &result));
	CHECK(finished && result == PTHREAD_CANCELED);
	CHECK(wait(&status) > 0 && !status);
}

/* A block starts with its size, and the size's low byte fills the rest. */
static size_t *shelf[256];

static size_t *stamp(size_t *block, size_t size)
{
	CHECK(block && malloc_usable_size(block) >= size);
	*block = size;
	memset(block + 1, size, size - sizeof(size));
	return block;
}

static size_t *rework(size_t *block, unsigned int *seed)
{
	size_t size = 8 + rand_r(seed) % (16 << rand_r(seed) % 12);
	size_t old = block ? *block : 8, alignment = 16 << rand_r(seed) % 11;
	int how = rand_r(seed) % 4;

	if (!(rand_r(seed) % 200))
		size += MIB + rand_r(seed) % MIB;
	if (how == 0) {
		block = realloc(block, size);
		CHECK(has_only((char *)(block + 1),
			       (old < size ? old : size) - 8, old));
		return stamp(block, size);
	}
	CHECK(!block || has_only((char *)(block + 1), old - 8, old));
	free(block);
	if (how == 1)
		return stamp(malloc(size), size);
	block = identity(how == 2 ? calloc(1, size) :
				    memalign(alignment, size));
	CHECK(how == 2 ? has_only((char *)block, size, 0) :
			 aligned(block, alignment));
	return stamp(block, size);
}

static void *swap_blocks(void *first_seed)
{
	unsigned int seed = (uintptr_t)first_seed;
	int rounds = atoi(getenv("ROUNDS") ?: "1500");
	size_t *block = NULL;

	while (rounds--) {
		block = __atomic_exchange_n(
			&shelf[rand_r(&seed) % COUNT(shelf)],
			rework(block, &seed), __ATOMIC_ACQ_REL);
		if (!(rounds % 1000))
			malloc_trim(0);
	}
	return block;
}

static void random_work(void)
{
	pthread_t thread;

	CHECK(!pthread_create(&thread, NULL, swap_blocks, (void *)1));
	CHECK(!IN_CHILD(swap_blocks((void *)2)));
	swap_blocks((void *)3);
	CHECK(!pthread_join(thread, NULL));
}

int main(int argc, char **argv)
{
	const struct heap_case cases[] = {
		CASE(edges),
		CASE(closes_everything),
		CASE(takes_every_number),
		CASE(writes_data_on_every_number),
		CASE(thread_exit_and_dlopen),
		CASE(forks_among_threads),
		CASE(frees_twice),
		CASE(leaks),
		CASE(leaks_and_leaves_at_once),
		CASE(leaks_and_leaves_quickly),
		CASE(tells_of_itself),
		CASE(takes_options),
		CASE(frees_with_a_size),
		CASE(is_never_cancelled),
		CASE(random_work),
	};

	return run_case(cases, COUNT(cases), argv[1]);
}
