#!/bin/bash
# SPDX-License-Identifier: MIT
# A short, seeded run of each libFuzzer target.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../common/tap.sh"
targets=$PWD/build/host

survives() {
	"$targets/fuzz_$1" -seed=1 -runs=20000 -max_len=2048 2>log ||
		fail "$(tail -n 40 log)"
	has "$(tail -n 1 log)" "Done 20000 runs"
}

test_the_core_survives_fuzzing() { survives core; }
test_the_size_parser_survives_fuzzing() { survives size; }
test_the_class_list_parser_survives_fuzzing() { survives classes; }
test_the_shell_parser_survives_fuzzing() { survives shell; }
test_the_trace_parser_survives_fuzzing() { survives trace; }

run_tests "$@"
