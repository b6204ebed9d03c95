#!/bin/bash
# SPDX-License-Identifier: MIT
# The code in the README and the guide runs, and prints what they say.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
docs=$(realpath "$(dirname "$0")/docs")

# A line of "..." in a page stands for any output.
prints() {
	local expected output

	expected=$(cat "$1")
	shift
	output=$("$@" 2>&1) || fail "$* failed: $output"
	expected=$(printf '%s' "$expected" | sed 's/[][*?\\()]/\\&/g; s/\.\.\./*/g')
	# shellcheck disable=SC2053 # a pattern on purpose
	[[ $output == $expected ]] || fail "$* printed: $output"
}

test_the_programs() {
	local source

	shopt -s nullglob
	for source in "$docs"/*.{c,cpp}; do
		prints "${source%.*}.expected" "${source%.*}"
	done
	for source in "$docs"/*.py; do
		PYTHONPATH=$docs/../../../python OPENBLAS_NUM_THREADS=1 \
			prints "${source%.py}.expected" /usr/bin/python3 "$source"
	done
}

test_the_commands() {
	local script

	for script in "$docs"/*.sh; do
		prints "${script%.sh}.expected" bash -e "$script"
	done
}

run_tests "$@"
