#!/bin/bash
# SPDX-License-Identifier: MIT
# mempool record, mempool replay and the trace format.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
HELPERS=$(realpath "$(dirname "$0")")
TRACE=$'a 7 64\na 8 16\na 9 32\na 10 16\nf 7\nf 9\na 7 20\n'

# offsets POLICY TRACE: where each block lands, on one line.
offsets() {
	local output

	output=$(mempool replay --policy "$1" --fast-pools none --offsets "$2")
	echo "${output//$'\n'/ }"
}

# rejects PART TEXT
rejects() {
	refuses "$1" mempool replay --policy best-fit - <<<"$2"
}

test_replay_places_blocks_by_policy() {
	printf %s "$TRACE" >trace
	same "$(offsets first-fit trace)" "0 64 80 112 0"
	same "$(offsets best-fit trace)" "0 64 80 112 80"
	same "$(offsets buddy trace)" "0 64 96 80 96"
}

test_replay_compares_the_policies() {
	local output

	printf 'a 1 100\nr 1 3000\na 2 1 4096\nf 1\n' >trace
	output=$(mempool replay --fast-pools none trace)
	[[ $output =~ best-fit\ +3001\ .*first-fit\ +3001\ .*buddy\ +3001\  ]] || fail "$output"
	output=$(mempool replay --fast-pools none --json trace)
	has "$output" '{"operations":4,"policies":[{"policy":"best-fit","peak_live_bytes":3001,'
	has "$output" '"span_bytes":4097}'
}

test_traces_read_alike_however_they_were_saved() {
	local file loose=${TRACE// /$' \t'}

	printf '\xef\xbb\xbf%s' "${TRACE//$'\n'/$'\r\n'}" >windows
	printf '# a note\r\r %s' "${loose^^}" >loose
	printf %s "$TRACE" | iconv -t UTF-16BE >utf16
	{ printf %s "${TRACE:0:10}" | gzip && printf %s "${TRACE:10}" | gzip; } >joined
	for file in windows loose utf16 joined; do
		same "$(offsets best-fit $file)" "0 64 80 112 80"
	done
}

test_a_bad_line_is_reported_with_its_number() {
	rejects "line 3: 'x 1': expected" $'a 1 5\r\n\r\nx 1'
	rejects "line 1: 'a 1 -5': BYTES" 'a 1 -5'
	rejects "line 1: 'a 1 5 24': ALIGNMENT" 'a 1 5 24'
	rejects "line 2: 'a 1 6': that ID is already live" $'a 1 5\na 1 6'
	rejects "line 3: 'f 1': that ID is not live" $'a 1 5\nf 1\nf 1'
	rejects "line 1: 'a 1 2000000000': best-fit: no room" 'a 1 2000000000'
	rejects "line 1: longer than 65536 bytes" "$(printf 'a 1 %070000d' 5)"
	rejects "the trace is empty" ''
	refuses "line 1: a zero byte" mempool replay /dev/zero
	printf %s "$TRACE" | gzip | head -c -4 >short.gz
	refuses "cut short" mempool replay short.gz
}

test_a_ten_times_longer_trace_needs_no_more_memory() {
	local blocks peak=()

	for blocks in 4000 40000; do
		# Ids are far apart and never come back; 100 blocks are live.
		seq $blocks | awk '{ print "a", $1 "000", 64 }
			$1 > 100 { print "f", $1 - 100 "000" }' >trace
		"$HELPERS/cli_rss" mempool replay --policy best-fit trace >output
		has "$(<output)" "$((2 * blocks - 100)) operations"
		peak+=("$(tail -n 1 output)")
	done
	# To remember each id would take over 2,000 KiB.
	((peak[1] < peak[0] + 700)) || fail "grew from ${peak[0]} to ${peak[1]} KiB"
}

test_record_writes_each_call() {
	mempool record -o trace -- "$HELPERS/cli_heap" calls
	same "$(<trace)" "\
a 0 100
a 1 150
r 0 200000
f 1
a 2 10 256
f 2
a 3 128 64
f 3
a 4 20
f 0"
}

test_record_follows_exec_and_not_fork() {
	mempool record -o trace "$HELPERS/cli_heap" exec
	same "$(<trace)" $'a 0 7\nf 0\na 1 1'
}

test_record_can_pick_a_descendant() {
	# shellcheck disable=SC2016 # for the inner shell
	mempool record -o trace --process cli_heap sh -c '"$0" fork; "$0" calls' "$HELPERS/cli_heap"
	same "$(<trace)" "a 0 1"
}

test_a_killed_program_leaves_a_whole_trace() {
	local status=0

	mempool record -o trace "$HELPERS/cli_heap" killed || status=$?
	same "$status $(<trace)" "137 a 0 9"
}

test_a_recording_of_threads_replays() {
	mempool record "$HELPERS/cli_heap" threads
	same "$(gzip -dc mempool.trace.gz | grep -c '^r [0-9]* 77$')" 24000
	has "$(mempool replay --policy buddy mempool.trace.gz)" buddy
}

test_a_failed_recording_keeps_the_old_file() {
	echo old >trace
	refuses "cannot run './absent'" mempool record -o trace ./absent
	refuses "nothing was recorded" mempool record -o trace --process absent true
	refuses "cannot write 'absent/trace'" mempool record -o absent/trace touch ran
	refuses "No space left" mempool record -o /dev/full "$HELPERS/cli_heap" calls
	same "$(<trace) $(echo *)" "old trace"
}

run_tests "$@"
