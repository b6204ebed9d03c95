# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# What the host's and the guest's halves of "make test-compat" share.

# The programs of a release that each part runs. Those that race, kill, fuzz or
# exhaust the module are left to their present versions.
# shellcheck disable=SC2034 # read by the scripts that source this file
declare -A PROGRAMS=(
	[module]="ioctl_test pools_test handover_test isolation_test memory_test limits_test
		library_test fast_test threads_test cli_test.sh cli_shell_test.sh
		cli_trace_test.sh module_test.sh"
	[library]="pools_test handover_test library_test fast_test threads_test cli_test.sh
		docs_test.sh"
	[upgrade]="pools_test handover_test library_test fast_test threads_test cli_test.sh
		malloc_test.sh"
	[traces]=""
)

# entries FILE: the lines of one of this folder's lists, without its comments.
entries() {
	sed '1s/^\xef\xbb\xbf//; s/\r$//' "selftests/compat/$1" | grep -vE '^\s*(#|$)'
}

# suite RELEASE: the folder of its test programs.
suite() {
	echo "$PWD/build/compat/$1/build/selftests/mempool"
}

# tests_of PROGRAM: the names of its tests.
tests_of() {
	case $1 in
	*.sh) sed -n 's/^test_\(\w*\)().*/\1/p' "$1" ;;
	# A table, whose last column may be empty.
	*) LD_LIBRARY_PATH=${1%/*}/../../lib "$1" -l 2>&1 | sed -n '1d; s/^.\{46,\} \(\w\+\)$/\1/p' ;;
	esac
}
