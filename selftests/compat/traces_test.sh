#!/bin/bash
# SPDX-License-Identifier: MIT
# Today's "mempool replay" reads the whole of what a release records.
# MEMPOOL_OLD is the release's tree.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../common/tap.sh"
heap=$MEMPOOL_OLD/build/selftests/mempool/cli_heap

old() {
	LD_LIBRARY_PATH=$MEMPOOL_OLD/build/lib "$MEMPOOL_OLD/build/bin/mempool" "$@"
}

# replays_whole FILE PROGRAM...: with no fast pools the policy alone places
# blocks, so equal offsets mean that each line was read alike.
replays_whole() {
	local file=$1 replay=(replay --policy best-fit --fast-pools none --offsets)

	shift
	old record -o "$file" -- "$@" >/dev/null
	has "$(mempool replay --policy best-fit --json "$file")" \
		"\"operations\":$(gzip -dcf "$file" | grep -c '^[afr] '),"
	old "${replay[@]}" "$file" >expected
	mempool "${replay[@]}" "$file" >actual
	[ -s expected ] || fail "the trace is empty"
	cmp expected actual
}

test_each_kind_of_line_as_text() { replays_whole trace "$heap" calls; }
test_each_kind_of_line_compressed() { replays_whole trace.gz "$heap" calls; }

test_a_real_program() {
	# shellcheck disable=SC2016 # for perl
	replays_whole trace.gz perl -e '$h{$_ % 300} .= "x" x $_ for 1 .. 900'
}

run_tests "$@"
