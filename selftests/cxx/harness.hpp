/* SPDX-License-Identifier: MIT */
/* TAP for C++, which kselftest's harness is not. Each case runs in a process of its own. */
#ifndef SELFTESTS_CXX_HARNESS_HPP
#define SELFTESTS_CXX_HARNESS_HPP

#include <csignal>
#include <cstring>
#include <sys/wait.h>

#include <mempool.hpp>

#include "check.h"

using namespace std::chrono_literals;

/* Long enough for the debug kernel under emulation. */
constexpr auto patience = 180s;

struct test_case {
	const char *name;
	void (*run)();
};

inline std::vector<test_case> all_cases;

#define TEST(name)                                            \
	static void name();                                   \
	[[maybe_unused]] static const bool name##_listed =    \
		(all_cases.push_back({ #name, name }), true); \
	static void name()

/* The statement throws this errno, with these words. */
#define REFUSED(number, words, ...) CHECK(is_refused(number, words, [&] { __VA_ARGS__; }))
#define THROWS(type, ...) CHECK(throws<type>([&] { __VA_ARGS__; }))

template <class Work> bool is_refused(int number, const char *words, Work work)
{
	try {
		work();
	} catch (const std::system_error &error) {
		if (error.code() == std::errc(number) && std::strstr(error.what(), words))
			return true;
		dprintf(STDOUT_FILENO, "# %s\n", error.what());
	}
	return false;
}

template <class Error, class Work> bool throws(Work work)
{
	try {
		work();
	} catch (const Error &) {
		return true;
	}
	return false;
}

template <class Work> pid_t spawn(Work work) noexcept
{
	pid_t pid = fork();

	CHECK(pid >= 0);
	if (pid)
		return pid;
	alarm(patience.count());
	work();
	_exit(0);
}

/* The wait status: 0 if the child exited well. */
inline int reap(pid_t pid)
{
	int status = -1;

	waitpid(pid, &status, 0);
	return status;
}

inline void await_sleep(pid_t pid)
{
	const std::string path = "/proc/" + std::to_string(pid) + "/stat";

	for (char state = 0; state != 'S'; usleep(1000)) {
		FILE *file = fopen(path.c_str(), "r");

		CHECK(file && fscanf(file, "%*d %*s %c", &state) == 1 && state != 'Z');
		fclose(file);
	}
}

/* All the cases, or the one named. */
inline int run_cases(const char *only)
{
	int number = 0, failed = 0;

	dprintf(STDOUT_FILENO, "TAP version 13\n1..%zu\n", only ? 1 : all_cases.size());
	for (const test_case &test : all_cases) {
		if (only && std::strcmp(only, test.name))
			continue;
		const bool passed = !reap(spawn(test.run));

		failed += !passed;
		dprintf(STDOUT_FILENO, "%sok %d %s\n", passed ? "" : "not ", ++number, test.name);
	}
	return failed || !number;
}

#endif /* SELFTESTS_CXX_HARNESS_HPP */
