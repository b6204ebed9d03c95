#!/bin/bash
# SPDX-License-Identifier: MIT
# Loading, parameters, unloading, tracepoints and the examples.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
examples=$MEMPOOL_TOP/build/examples
keeper=$(realpath "$(dirname "$0")/keeper")

reload() {
	[ ! -e /proc/mempool ] || rmmod mempool
	insmod "$MEMPOOL_KO" "$@" && chmod 666 /dev/mempool
}

field() {
	awk -v key="$1" '$1 == "pool" { pool = $2 }
		pool == "default" && $1 == key { print $2 }' /proc/mempool
}

test_unloads_with_an_empty_named_pool_and_loads_again() {
	mempool create empty
	rmmod mempool
	[ ! -e /dev/mempool ] || fail "the device is still there"
	[ ! -e /proc/mempool ] || fail "/proc/mempool is still there"
	reload
	same "$(grep ^pool /proc/mempool)" "pool default"
}

test_the_module_and_the_command_have_one_version() {
	has "$(mempool --version)" "$(cat /sys/module/mempool/version)"
}

test_parameters_set_the_default_pool() {
	trap reload EXIT
	reload size=1m max_size=64MiB policy=buddy fast_pools=256,64,1K
	same "$(field size) $(field max) $(field policy) $(field fast_pools)" \
		"1048576 67108864 buddy 64,256,1024"
	reload max_size=1M fast_pools=none
	same "$(field size) $(field fast_pools)" "1048576 none"
}

test_bad_parameters_are_refused_by_name() {
	local bad

	trap reload EXIT
	for bad in size=lots size=-1 max_size=0 max_size=2T policy=worst-fit \
		max_size=99999999999999999999G fast_pools=64,,128 fast_pools=2M; do
		refuses "Invalid parameters" reload "$bad"
		has "$(dmesg | tail -n 3)" "mempool: $bad: give"
	done
	refuses "Invalid parameters" reload size=2M max_size=1M
	[ ! -e /dev/mempool ] || fail "a failed load left the device"
}

test_rmmod_is_refused_while_there_is_a_client() {
	exec 3<>/dev/mempool
	refuses "in use" rmmod mempool
}

test_rmmod_is_refused_while_there_is_kept_data() {
	"$keeper"
	refuses "in use" rmmod mempool
	mempool rm default
	same "$(field kept_blocks)" 0
	reload
}

test_tracepoints_follow_a_block() {
	local tracing=/sys/kernel/tracing event log

	reload size=0
	echo 1 >$tracing/events/mempool/enable
	"$examples/raw" >/dev/null
	# Its page goes back in the background.
	for _ in {1..100}; do
		! grep -q mpool_shrink $tracing/trace || break
		sleep 0.1
	done
	"$keeper"
	mempool rm default
	echo 0 >$tracing/events/mempool/enable
	log=$(cat $tracing/trace)
	for event in alloc free lease send receive grow shrink reclaim; do
		has "$log" "mpool_$event: pool="
	done
}

test_the_demo_shares_frames_and_survives_a_kill_on_one_screen() {
	local output block

	output=$("$examples/demo")
	[[ $output =~ camera\ +\(pid\ ([0-9]+)\)\ wrote\ (at\ offset\ [0-9]+:\ \"frame\ 1[^\"]*\") ]] ||
		fail "$output"
	block=${BASH_REMATCH[2]}
	has "$block" "from process ${BASH_REMATCH[1]}"
	same "$(grep -F "reads $block" <<<"$output" | awk '{ print $1 }' | xargs)" "viewer recorder"
	has "$output" " 0 copies and 0 system calls"
	# The count is a real one: it does see the calls that there are.
	[[ $output =~ setting\ up\ took\ [1-9][0-9] ]] || fail "$output"
	[[ $output =~ before:\ 4[0-9]\.[0-9]\ MiB.*after:\ +0\.0\ MiB ]] || fail "$output"
	has "$output" "has 201 of 201 frames"
	[[ $output =~ pool\ demo-.*used_bytes\ +0.*Next: ]] || fail "$output"
	(($(wc -l <<<"$output") < 24 && $(wc -L <<<"$output") <= 80)) || fail "$output"
	[[ $(</proc/mempool) != *"pool demo"* ]] || fail "its pool is left"
}

test_the_raw_example_needs_no_library() {
	same "$("$examples/raw")" "hello at offset 0
1 blocks, 112 bytes in use
0 blocks, 0 bytes in use"
}

test_two_consumers_see_every_frame() {
	same "$("$examples/frames" | sort)" "consumer 0 saw 20 frames
consumer 1 saw 20 frames"
}

test_the_prefork_cache_outlives_a_killed_worker() {
	same "$("$examples/cache")" "64 values intact, 64 kept blocks, 1 recovered"
}

run_tests "$@"
