#!/bin/bash
# SPDX-License-Identifier: MIT
# The mempool command: what stat, names, top and map show a person.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
HELPERS=$(realpath "$(dirname "$0")")
POOL=view-$$

# new_pool OPTION...: make $POOL, which goes when the test ends.
new_pool() {
	trap 'mempool rm -f "$POOL"' EXIT
	mempool create "$POOL" "$@"
}

# start PART COMMAND...: once it has said PART, it stays until the test ends.
start() {
	local line

	coproc { exec "${@:2}" 2>&1; }
	read -r line <&"${COPROC[0]}"
	has "$line" "$1"
}

# on_screen ROWS COLUMNS COMMAND
on_screen() {
	TERM=vt100 script -qec "stty rows $1 cols $2; $3" /dev/null | tr -d '\r'
}

test_stat_leads_with_the_answers_and_keeps_its_keys() {
	local output

	new_pool --max 1M --fast-pools none
	start ready "$HELPERS/cli_client" "$POOL" camera
	output=$(mempool stat "$POOL")
	has "$output" "\
Pool:    $POOL (root:root 0600, best-fit)
Full:    1%: 12K of 1M, in 2 blocks
         0B cached, 1M resident; the largest free range is 1012K
Held by: camera, pid $COPROC_PID: 4K in 1 block
         the pool itself: 1 kept block
Trouble: none
Details:
name                  $POOL
id  "
	same "$(awk '$1 == "used_blocks" { print $2 }' <<<"$output")" 2

	same "$(on_screen 24 80 "mempool stat $POOL" </dev/null | tail -n 2)" "Trouble: none
Details: add -v for every setting, counter, client and channel"
	same "$(on_screen 24 80 "mempool stat -v $POOL" </dev/null)" "$output"
}

test_stat_says_what_is_stuck_or_failing() {
	local output

	new_pool --max 1M --fast-pools none
	start ready "$HELPERS/cli_trouble" "$POOL"
	output=$(mempool stat "$POOL")
	has "$output" "Trouble: 1 allocation found no room"
	has "$output" "1 free refused"
	has "$output" "(odd?[2J?) holds up channel frames: 2 messages unread"
	has "$output" "(odd?[2J?) has a full inbox"
}

test_names_lists_each_with_its_publisher_and_flags() {
	local json

	new_pool --fast-pools none
	same "$(mempool names "$POOL" --json)" "[]"
	start ready "$HELPERS/cli_names" "$POOL"
	same "$(mempool names "$POOL" | tr -s ' ')" "\
NAME SIZE OFFSET USER FLAGS PUBLISHER
config 4K 0 root sealed maker, pid $COPROC_PID
session 8K 4096 root writable,transient maker, pid $COPROC_PID
table - - root claimed maker, pid $COPROC_PID"
	json=$(mempool names "$POOL" --json)
	has "$json" '{"name":"session","offset":4096,"size":8192,"client":'
	has "$json" "\"pid\":$COPROC_PID,"'"uid":0,"ended":false,"writable":true,"transient":true,'
	has "$json" '{"name":"table","offset":0,"size":0,'

	# shellcheck source=packaging/mempool.bash
	. "$MEMPOOL_TOP/packaging/mempool.bash"
	COMP_WORDS=(mempool names "$POOL" --remove s) COMP_CWORD=4
	_mempool
	same "${COMPREPLY[*]}" session
}

test_names_frees_what_a_dead_client_published() {
	local json status=0

	new_pool --fast-pools none --mode 666
	"$HELPERS/cli_names" "$POOL" </dev/null
	[[ $(mempool names "$POOL" | tail -n +2) =~ ^config\ .*client\ [0-9]+,\ ended$ ]] ||
		fail "$(mempool names "$POOL")"
	cp "$(command -v mempool)" . && chmod 755 .
	refuses "only its publisher's user" setpriv --reuid 65534 ./mempool names "$POOL" --remove config
	json=$(mempool names "$POOL" --remove confg --remove config --json 2>said) || status=$?
	same "$status $json" '1 [{"name":"confg","removed":false},{"name":"config","removed":true}]'
	has "$(<said)" "no such name; did you mean 'config'?"
	has "$(mempool stat "$POOL" --json)" '"used_blocks":0,'
}

test_stat_shows_the_address_at_which_clients_map_the_pool() {
	local address

	new_pool --same-address
	read -r _ address < <("$HELPERS/cli_names" "$POOL" </dev/null)
	has "$(mempool stat "$POOL" --json)" "\"same_address\":true,\"address\":$((address)),"
	has "$(mempool stat "$POOL")" "at $address in every client"
	has "$(mempool ls)" " same-address"
	same "$(mempool create "$POOL" --same-address --if-missing 2>&1)" ""
	has "$(mempool create "$POOL" --if-missing 2>&1)" "same_address true, not false"
}

test_top_cuts_no_name_and_no_number() {
	local output

	POOL=$POOL-video-frames-camera-1
	new_pool --fast-pools none
	start ready "$HELPERS/cli_client" "$POOL" a-reader-with-a-long-name-2
	output=$(mempool top "$POOL" -n 1 -d 0.01)
	[[ $output =~ $POOL\ +12K\ +2\ .*a-reader-with-a-long-name-2\ +$COPROC_PID\ +4K ]] ||
		fail "$output"
	# The screen ends in the middle of the heading BLOCKS.
	output=$(on_screen 24 37 "mempool top $POOL" <<<q)
	has "$output" "$POOL"
	has "$output" a-reader-with-a-long-name-2
	has "$output" USED
	[[ $output != *BL* ]] || fail "$output"
}

test_top_says_who_each_client_is_and_is_none_itself() {
	new_pool
	start "at its peak" mempool stress "$POOL" --count 10 --pause
	same "$(mempool top -n 1 -d 0.01 | awk '/^  / { print $1 }' | xargs)" "stress-1 stress"
}

test_top_follows_a_removed_pool_to_its_end() {
	local line top

	new_pool
	start ready "$HELPERS/cli_client" "$POOL" camera
	mkfifo samples
	mempool top "$POOL" -d 0.05 >samples 2>said &
	top=$!
	exec 3<samples
	read -r line <&3
	mempool rm "$POOL"
	until [[ $line == *"removed: $POOL" ]]; do read -r line <&3; done
	has "$line" "1 pool, 1 client"
	kill "$COPROC_PID"
	cat <&3 >/dev/null
	wait $top
	same "$(<said)" "mempool: pool '$POOL' has ended"
}

test_the_map_draws_nothing_as_used_that_is_only_lent() {
	local script standard

	# Runs of one slot, with a hole after each.
	script="$(printf 'a1M a2M %.0s' {1..60}) $(printf 'f%d ' {2..120..2}) p q!"
	standard=$(echo "$script" >script &&
		on_screen 10 50 'mempool shell --fast-pools 1M <script' </dev/null |
		sed -n '/^standard/,/^key/p')
	has "$standard" "[f][f]"
	has "$standard" "  0 used (0 bytes)"
	has "$standard" " lent ("
	[[ ! $standard =~ \[[1-9X]\] ]] || fail "$standard"
}

test_the_map_is_short_in_a_pipe() {
	local output

	new_pool
	start "at its peak" mempool stress "$POOL" --count 1200 --live 1200 --pause
	output=$(mempool map "$POOL")
	has "$output" "in 1200 blocks"
	(($(wc -l <<<"$output") <= 40 && $(wc -L <<<"$output") <= 80)) || fail "$output"
}

run_tests "$@"
