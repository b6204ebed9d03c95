#!/bin/bash
# SPDX-License-Identifier: MIT
# mempool shell and mempool stress.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
HELPERS=$(realpath "$(dirname "$0")")
POOL=cli-$$

# transcript SCRIPT [OPTION...]: all that the shell prints, then its exit status.
transcript() {
	local status=0

	mempool shell "${@:2}" <<<"$1" 2>&1 || status=$?
	echo "exit $status"
}

test_q_stays_while_blocks_are_live() {
	same "$(transcript $'a8000\nq\na5\nq\nf1\nf2\nq')" "\
block 1: 8000 bytes at offset 0
mempool: line 2: 1 block is still live; free with f, or leave with q!
block 1: 8000 bytes at offset 0
block 2: 5 bytes at offset 8000
mempool: line 4: 2 blocks are still live; free with f, or leave with q!
block 1: 8000 bytes at offset 0
block 2: 5 bytes at offset 8000
freed block 1: 8000 bytes at offset 0
freed block 2: 5 bytes at offset 8000
exit 0"
}

test_a_second_free_is_a_warning() {
	same "$(transcript 'a8000 a5 f1 f1 f2 q')" "\
block 1: 8000 bytes at offset 0
block 2: 5 bytes at offset 8000
freed block 1: 8000 bytes at offset 0
mempool: line 1: double free: block 1 is already freed
freed block 2: 5 bytes at offset 8000
exit 0"
}

test_an_unknown_number_is_another_warning() {
	same "$(transcript 'a8000 f1 f5 q')" "\
block 1: 8000 bytes at offset 0
freed block 1: 8000 bytes at offset 0
mempool: line 1: unknown block 5: it was never allocated
exit 0"
}

test_live_blocks_fail_the_end_of_input_but_not_a_forced_quit() {
	has "$(transcript a1k)" $'end of input with 1 block still live\nblock 1: 1024 bytes at offset 0\nexit 1'
	same "$(transcript 'a1k q! a5')" $'block 1: 1024 bytes at offset 0\nexit 0'
}

test_policies_choose_different_holes() {
	local script='a64 a16 a32 a16 f1 f3 a20 p q!'

	has "$(transcript "$script" --policy first-fit)" \
		$'block 5: 20 bytes at offset 0\nstandard pool [X][.][X][.][X][.]\n'
	has "$(transcript "$script")" \
		$'block 5: 20 bytes at offset 80\nstandard pool [.][X][X][X][.]\n'
}

test_the_map_shows_only_the_fast_pools_in_use() {
	local output

	output=$(transcript 'a64 a64 a64 f2 a5000 p q!' --fast-pools 64,256)
	has "$output" "fast pool 64  [X][.][X][.]"
	has "$output" "standard pool [F][X][.]"
	[[ $output != *"fast pool 256"* ]] || fail "$output"
}

test_a_bad_line_is_numbered_skipped_and_shown_as_text() {
	same "$(transcript $'\na8 x\n\e[2j\na2G\nq')" "\
mempool: line 2: 'x': unknown command; h lists them
mempool: line 3: '\\x1b[2j': unknown command; h lists them
mempool: line 4: cannot allocate 2147483648 bytes: no room in the pool: its max is 1G; use a pool with a larger --max
exit 1"
}

test_a_unit_may_follow_a_blank() {
	same "$(transcript 'alloc 3 MB a1.5  KiB a8 b a8 f 4 exit!')" "\
block 1: 3145728 bytes at offset 0
block 2: 1536 bytes at offset 3145728
block 3: 8 bytes at offset 3147264
block 4: 8 bytes at offset 3147280
freed block 4: 8 bytes at offset 3147280
exit 0"
	same "$(transcript 'a1k k')" $'mempool: line 1: \'k\': unknown command; h lists them\nexit 1'
}

test_the_usual_words_leave() {
	local word

	for word in exit Bye :q 'quit()'; do
		same "$(transcript "$word"$'\na1')" "exit 0"
	done
	has "$(transcript 'a1 exit')" "1 block is still live"
	has "$(transcript 'aloc 5')" "did you mean 'alloc'?"
}

test_scripts_read_alike_however_they_were_saved() {
	local expected=$'block 1: 1024 bytes at offset 0\nfreed block 1: 1024 bytes at offset 0'

	same "$(printf '\xef\xbb\xbf A 1K \r\n\r\n# note\r\n\tFREE 1\r\nQ' | mempool shell)" "$expected"
	same "$(printf '\xff\xfea\0001\0k\0\r\0\n\0f\0001\0' | mempool shell)" "$expected"
}

test_the_shell_edits_lines_on_a_terminal() {
	local line

	coproc TERM=vt100 script -qec 'mempool shell' /dev/null
	read -r -d '>' line <&"${COPROC[0]}"
	# Control-A goes back to the start of the line.
	printf '48 q!\001a\n' >&"${COPROC[1]}"
	read -r -d : line <&"${COPROC[0]}"
	has "$line" "block 1"
	wait
}

test_stress_verifies_every_byte_under_each_policy() {
	local policy json

	for policy in first-fit best-fit buddy; do
		json=$(mempool stress --policy $policy --processes 2 --threads 2 \
			--count 500 --live 50 --sizes 100 --json)
		has "$json" "\"policy\":\"$policy\""
		has "$json" '"alloc":{"count":2000,'
		has "$json" '"free":{"count":2000,'
		has "$json" '"failures":0,"verified_bytes":200000,'
		has "$json" '"used_blocks":200,'
	done
}

test_stress_repeats_itself_for_a_seed() {
	local run=(mempool stress --count 300 --live 40 --sizes 1-9k --fast-pools none)

	"${run[@]}" --seed 5 --map --svg peak.svg >first
	"${run[@]}" --seed 5 --map >second
	"${run[@]}" --seed 6 --map >third
	has "$(<peak.svg)" "in 40 blocks"
	same "$(sed '/^total/q' first)" "$(sed '/^total/q' second)"
	[ "$(sed '/^total/q' first)" != "$(sed '/^total/q' third)" ] || fail "seed ignored"
}

test_stress_counts_what_does_not_fit() {
	has "$(mempool stress --max 1M --sizes 256k --count 6 --fast-pools none)" "failures: 2 (no room"
	echo old >peak.svg
	refuses "no allocation succeeded" mempool stress --max 1M --sizes 2M,3M --count 2 --svg peak.svg
	same "$(<peak.svg) $(echo *)" "old peak.svg"
}

test_stress_catches_a_corrupt_byte() {
	local line pid status=0

	trap 'mempool rm "$POOL"' EXIT
	mempool create "$POOL" --fast-pools none
	mkfifo input messages
	mempool stress "$POOL" --count 10 --sizes 1001 --pause <input 2>messages &
	pid=$!
	exec 3>input 4<messages
	read -r line <&4
	has "$line" "at its peak"
	# The last byte of the third block, which is not in a whole word.
	"$HELPERS/cli_flip" "$POOL" 3016
	echo >&3
	wait $pid || status=$?
	same $status 1
	read -r line <&4
	has "$line" "corrupt byte at offset 3016:"
	has "$line" "block of 1001 bytes at offset 2016"
}

run_tests "$@"
