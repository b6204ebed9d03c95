/* SPDX-License-Identifier: MIT */
/* Erase a random entry of a map of strings, and insert one with a new key. */
#ifndef BENCH_MAP_WORK_HPP
#define BENCH_MAP_WORK_HPP

#include <cstring>
#include <string_view>
#include <vector>

extern "C" {
#include "bench.h"
}

constexpr unsigned long operations_in_a_step = 256;

/* Too long to lie in either subject's string. Keys differ from their first bytes. */
struct key {
	char bytes[32];

	operator std::string_view() const
	{
		return { bytes, sizeof(bytes) };
	}
};

/* A Subject has its map in entries, and insert(key, value). */
template <class Subject> class work
{
public:
	static int main(int argc, char **argv)
	{
		keys.resize(number(*measure_options(argc, argv, 1, "ENTRIES")));
		subject = new Subject;
		for (key &each : keys)
			insert(each);
		measure(run, operations_in_a_step);
		check(subject->entries->size() == keys.size());
		return 0;
	}

private:
	static void insert(key &fresh)
	{
		static const char value[256] = {};
		const uint32_t length = random_between(&state, 32, sizeof(value));
		const uint64_t unique = __builtin_bswap64(state);

		std::memcpy(fresh.bytes, &unique, sizeof(unique));
		subject->insert(fresh, { value, length });
	}

	static void run(unsigned long steps)
	{
		for (unsigned long i = 0; i < steps * operations_in_a_step; i++) {
			key &chosen = keys[random_between(&state, 0, keys.size() - 1)];

			subject->entries->erase(subject->entries->find(std::string_view(chosen)));
			insert(chosen);
		}
	}

	static inline Subject *subject;
	static inline std::vector<key> keys;
	static inline uint64_t state;
};

#endif /* BENCH_MAP_WORK_HPP */
