#!/bin/bash
# SPDX-License-Identifier: MIT
# The mempool command: managing pools and looking at them.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
HELPERS=$(realpath "$(dirname "$0")")
COMMANDS=(create rm ls stat names check map top shell stress record replay run)
POOL=cli-$$

# new_pool OPTION...: make $POOL, which goes when the test ends.
new_pool() {
	trap 'mempool rm -f "$POOL"' EXIT
	mempool create "$POOL" "$@"
}

# join NAME: a client that holds 4,096 bytes until the test ends.
join() {
	local line

	coproc "$HELPERS/cli_client" "$POOL" "$1"
	read -r line <&"${COPROC[0]}"
	same "$line" ready
}

# A copy, since the checkout may be closed to other users.
as_nobody() {
	[ -e mempool ] || { cp "$(command -v mempool)" . && chmod 755 .; }
	setpriv --reuid 65534 --regid 65534 --clear-groups ./mempool "$@"
}

test_every_option_is_in_the_help_the_manual_and_the_completion() {
	local command option help manual

	manual=$(<"$MEMPOOL_TOP/docs/man/mempool.1")
	manual=${manual//\\-/-}
	# shellcheck source=packaging/mempool.bash
	. "$MEMPOOL_TOP/packaging/mempool.bash"
	for command in "${COMMANDS[@]}"; do
		help=$(mempool "$command" --help)
		has "$help" "usage: mempool $command"
		COMP_WORDS=(mempool "$command" --) COMP_CWORD=2
		_mempool
		while [[ $help =~ \ (--[a-z-]+)(.*) ]]; do
			option=${BASH_REMATCH[1]} help=${BASH_REMATCH[2]}
			has "$manual" "$option"
			has " ${COMPREPLY[*]} " " $option "
		done
	done
	[[ $(mempool --version) =~ ^mempool\ [0-9]+\.[0-9]+ ]] || fail "no version"
}

test_create_applies_its_options() {
	local json

	new_pool --size 1mib --max 64MB --policy Buddy --fast-pools 1k,64 \
		--isolated --mode 660 --group 77 --quota=0.5M
	json=$(mempool stat "$POOL" --json)
	has "$json" '"policy":"buddy","size":1048576,"max":67108864,"quota":524288,'
	has "$json" '"mode":"0660","uid":0,"gid":77,"isolated":true,'
	has "$json" '"fast_pools":[64,1024],"clients":0,'
	has "$json" '"resident_bytes":1048576,'
	same "$(mempool check "$POOL")" "$POOL: ok"
}

test_create_makes_huge_and_locked_pools() {
	local json

	refuses "exclude each other" mempool create "$POOL" --huge --isolated
	(
		ulimit -l 64
		refuses "ulimit -l" as_nobody create "$POOL" --locked
	)
	new_pool --huge --locked --size 3M
	json=$(mempool stat "$POOL" --json)
	has "$json" '"size":4194304,'
	has "$json" '"locked":true,"huge":true,'
	has "$json" '"warm_bytes":0'
	has "$(mempool stat "$POOL")" warm_bytes
	has "$(tr -s ' \n' ' ' </proc/mempool)" "locked 1 huge 1"
	same "$(mempool create "$POOL" --if-missing --huge --locked --size 3M 2>&1)" ""
}

test_if_missing_warns_of_each_difference() {
	local said

	new_pool
	same "$(mempool create "$POOL" --if-missing --size 4194300 2>&1)" ""
	said=$(mempool create "$POOL" --if-missing --isolated --max 64M --mode 660 \
		--fast-pools 64 --locked --group 7 2>&1)
	has "$said" "isolated false, not true"
	has "$said" "locked false, not true"
	has "$said" "max 1073741824, not 67108864"
	has "$said" "mode 0600, not 0660"
	has "$said" "gid 0, not 7"
	has "$said" "other fast_pools"
	same "$(wc -l <<<"$said")" 6
	has "$(as_nobody create "$POOL" --if-missing 2>&1)" "cannot be compared"
}

test_create_is_exclusive_and_rm_removes() {
	new_pool
	refuses "name is taken" mempool create "$POOL"
	mempool create "$POOL" --if-missing --size 0
	has "$(mempool ls --json)" '"size":4194304,"max":1073741824,"quota":0,"mode":"0600"'
	has "$(mempool ls)" "$POOL"
	mempool rm "$POOL"
	refuses "no such pool" mempool stat "$POOL"
	refuses "no such pool" mempool rm "$POOL"
}

test_create_and_rm_report_in_json() {
	local json status=0

	new_pool --max 1M --json >made
	json=$(<made)
	has "$(mempool ls --json)" "$json"
	has "$json" "{\"name\":\"$POOL\","
	same "$(mempool create "$POOL" --if-missing --json)" "$json"
	json=$(mempool rm --json "$POOL" absent) || status=$?
	same "$status $json" \
		"1 [{\"name\":\"$POOL\",\"removed\":true},{\"name\":\"absent\",\"removed\":false}]"
	has "$(as_nobody create "$POOL" --mode 060 --json)" '"mode":"0060"'
}

test_bad_arguments_are_named() {
	local status=0

	mempool frobnicate || status=$?
	same $status 2
	refuses "'64X' is not a size" mempool create a --size 64X
	refuses "above the limit of 1T" mempool create a --max 99999999999999999999
	refuses "--size 2M is above --max 1M" mempool create a --size 2M --max 1M
	refuses "'worst-fit' is not" mempool create a --policy worst-fit
	refuses "more than 128" mempool create a --fast-pools "$(printf '16,%.0s' {1..128})16"
	refuses "not an octal mode" mempool create a --mode 0680
	refuses "unknown option '--sise'" mempool create a --sise 1M
	refuses "cannot write" bash -c 'mempool ls >/dev/full'
}

test_hostile_names_are_refused_and_stay_text() {
	local name output

	new_pool
	for name in 'a"b' '<svg>' $'a\nb' $'\e[2J' $'\x9b2J'; do
		output=$(mempool create "$name" 2>&1) && fail "accepted $name"
		has "$output" "not a valid name"
		output=${output%$'\n'Try*}
		[[ $output != *[$'\n\e\x9b']* ]] || fail "raw bytes in: $output"
		refuses "Invalid argument" "$HELPERS/cli_client" "$POOL" "$name" </dev/null
	done
	refuses "not a valid name" mempool create ''
	refuses "too long" mempool create "$(printf 'n%.0s' {1..64})"
}

test_errors_name_the_cure() {
	new_pool --max 1M
	refuses "pool's mode forbids" as_nobody stat "$POOL"
	refuses "owner or root" as_nobody rm "$POOL"
	# A /dev of its own leaves the real device as it is.
	refuses "join the group 'mempool'" unshare -m sh -c '
		mount -t tmpfs none /dev && : >/dev/mempool && chmod 600 /dev/mempool &&
		exec setpriv --reuid 65534 ./mempool ls'
}

test_without_the_module_run_does_not_run_the_program() {
	local output

	output=$(unshare -m sh -c 'mount -t tmpfs none /dev
		mempool ls; echo "ls $?"; mempool run -- touch ran; echo "run $?"' 2>&1)
	has "$output" $'modprobe mempool\'\nls 1'
	has "$output" $'modprobe mempool\'\nrun 125'
	[ ! -e ran ] || fail "the program ran"
}

test_stat_and_map_show_who_holds_what() {
	local output

	new_pool --max 1M --fast-pools none
	join camera
	output=$(mempool stat "$POOL" --json)
	has "$output" '"clients":1,"used_bytes":12288,"used_blocks":2,'
	has "$output" "\"name\":\"camera\",\"pid\":$COPROC_PID,\"uid\":0,\"used_bytes\":4096,"
	[[ $(mempool stat "$POOL") =~ used_bytes\ +12288\ \(12K\).*4096.*camera ]] ||
		fail "stat lacks the client"

	output=$(mempool map -v "$POOL")
	has "$output" $'standard pool [X][X][.]\n'
	has "$output" "2 used (12288 bytes), 1 free (1036288 bytes)"
	[[ $output =~ \ 0\ +4096\ used.*camera.*\ 4096\ +8192\ used\ +0\ kept ]] ||
		fail "wrong list: $output"
}

test_json_and_svg_are_well_formed() {
	new_pool --max 1M --fast-pools none --policy buddy
	join camera
	mempool map "$POOL" --json >map.json
	mempool map "$POOL" --svg >map.svg
	mempool top "$POOL" --json -n 1 -d 0.01 >top.json
	mempool check "$POOL" --json >check.json
	python3 -S - <<'END'
import json
from xml.parsers import expat

end = 0
for entry in json.load(open("map.json"))["ranges"]:
    assert entry["offset"] == end, entry
    end += entry["size"]
assert end == 1 << 20
client, = json.load(open("top.json"))[0]["client_list"]
assert (client["name"], client["allocs_per_second"]) == ("camera", 0)
assert json.load(open("check.json"))["ok"] is True

texts = []
parser = expat.ParserCreate()
parser.CharacterDataHandler = texts.append
parser.ParseFile(open("map.svg", "rb"))
assert any(t.startswith("camera") and t.endswith(": 4K") for t in texts), texts
assert "8192 bytes at 8192" in texts, texts
END
}

test_a_large_map_fits_the_terminal() {
	local lines line

	script -qec 'stty rows 16 cols 70; mempool stress --count 3000 --live 3000 --map 2>&-' \
		/dev/null </dev/null >screen
	mapfile -t lines < <(sed -n 's/\r$//; 1,/^total/p' screen)
	has "${lines[-1]}" "in 3000 blocks"
	has "${lines[*]}" "to a cell"
	((${#lines[@]} <= 16)) || fail "${#lines[@]} lines"
	for line in "${lines[@]}"; do
		((${#line} <= 70)) || fail "too wide: $line"
	done
}

test_top_draws_on_a_terminal_until_q() {
	new_pool --fast-pools none
	join camera
	TERM=vt100 script -qec "mempool top $POOL" /dev/null <<<q >screen
	has "$(<screen)" $'\e['
	has "$(<screen)" "1 pool, 1 client, 12K used"
	has "$(<screen)" camera
}

test_top_shows_the_rate_of_a_busy_client() {
	local sample

	new_pool
	mempool stress "$POOL" --count 1000000000000 --live 10 >/dev/null 2>&1 &
	sample=$(mempool top "$POOL" --json -d 0.1 -n 600 |
		grep -m 1 '"stress-1"[^}]*"allocs_per_second":[1-9]') || true
	kill $!
	wait
	has "$sample" '"clients":2,'
}

test_the_preloads_are_found_under_a_path_with_spaces() {
	local built

	built=$(dirname "$(command -v mempool)")
	mkdir -p 'my tools'/{bin,lib}
	cp "$built/mempool" 'my tools/bin'
	cp "$built/../lib/libmempool-malloc.so" 'my tools/lib'
	has "$('my tools/bin/mempool' run cat /proc/self/maps)" 'my tools/lib/libmempool-malloc.so'
}

test_run_passes_settings_status_and_signals_on() {
	local status=0

	has "$(mempool run --policy buddy --max 96M mempool ls --json)" \
		'"policy":"buddy","size":0,"max":100663296,'
	mempool run -- sh -c 'exit 7' || status=$?
	same $status 7
	mempool run -- sh -c 'kill -TERM $$' || status=$?
	same $status 143
	mempool run -- ./absent || status=$?
	same $status 127
}

run_tests "$@"
