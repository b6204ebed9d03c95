#!/bin/bash
# SPDX-License-Identifier: MIT
# AddressSanitizer and valgrind report the mistakes in mistakes.c, and nothing else.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
mistakes=$(realpath "$(dirname "$0")")/mistakes
# Naming the lines of a report takes seconds in a guest.
export ASAN_OPTIONS=exitcode=99:symbolize=0:detect_leaks=0
# kselftest preloads a library, but gcc's AddressSanitizer has to come first.
unset LD_PRELOAD

# judges COMMAND...: each case ends as it should. Leaves the reports in a file.
judges() {
	local wrong

	wrong=$("$@" 2>reports)
	[ -z "$wrong" ] || fail "$wrong $(cat reports)"
}

test_address_sanitizer_with_gcc_and_the_shared_library() {
	judges "${mistakes}_gcc_asan"
	has "$(cat reports)" "AddressSanitizer: use-after-poison"
}

test_address_sanitizer_with_clang_and_the_static_library() {
	judges "${mistakes}_clang_asan" use_after_free
	has "$(cat reports)" "AddressSanitizer: use-after-poison"
}

test_valgrind() {
	judges valgrind --quiet --error-exitcode=99 --exit-on-first-error=yes --vgdb=no \
		--sim-hints=lax-ioctls --read-inline-info=no --leak-check=no "${mistakes}_plain"
	has "$(cat reports)" "0 bytes inside a block of size 64 free'd"
	has "$(cat reports)" "0 bytes after a block of size 100 alloc'd"
}

test_the_hooks_can_be_turned_off() {
	same "$(MEMPOOL_SANITIZE=0 "${mistakes}_gcc_asan" use_after_free)" "use_after_free: status 0"
}

run_tests "$@"
