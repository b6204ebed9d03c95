#!/bin/bash
# SPDX-License-Identifier: MIT
# What build-project made with CMake runs.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
built=$(realpath "$(dirname "$0")/cmake")

test_a_cxx_program_and_a_static_c_program_share_a_pool() {
	LD_LIBRARY_PATH=$built "$built/writer" cmake-test
	same "$("$built/reader" cmake-test)" "a string that is too long to lie in its object"
}

run_tests "$@"
