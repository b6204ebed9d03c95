# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# TAP output for tests written in shell. A test is a function named test_*; it
# runs in a subshell with errexit, in an empty directory of its own.

# fail MESSAGE...
fail() {
	echo "$*"
	exit 1
}

# same ACTUAL EXPECTED
same() {
	[ "$1" = "$2" ] || fail "got '$1', expected '$2'"
}

# has TEXT PART
has() {
	[[ $1 == *"$2"* ]] || fail "no '$2' in: $1"
}

# refuses PART COMMAND...: the command fails, and says PART.
refuses() {
	local part=$1 output

	shift
	output=$("$@" 2>&1) && fail "succeeded: $*"
	has "$output" "$part"
}

# run_tests [NAME...]: run the named tests, or all of them.
run_tests() {
	local names=("$@") name dir status number=0 failed=0

	[ $# -gt 0 ] || mapfile -t names < <(compgen -A function test_)
	echo "TAP version 13"
	echo "1..${#names[@]}"
	for name in "${names[@]}"; do
		dir=$(mktemp -d)
		# Not in a condition, which would turn errexit off inside.
		(
			set -eE
			trap 'echo "line $LINENO failed: $BASH_COMMAND"' ERR
			cd "$dir"
			"$name"
		) >"$dir.log" 2>&1
		status=$?
		if [ $status != 0 ]; then
			failed=1
			sed 's/^/#  /' "$dir.log"
			printf 'not '
		fi
		echo "ok $((++number)) ${name#test_}"
		rm -rf "$dir" "$dir.log"
	done
	return $failed
}
