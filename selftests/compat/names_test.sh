#!/bin/bash
# SPDX-License-Identifier: MIT
# Every name that a release showed its users is still there, also where none of
# its tests reads it. MEMPOOL_OLD is the release's tree and MEMPOOL_NEW today's.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../common/tap.sh"

# load TREE
load() {
	rmmod mempool
	insmod "$1/build/kmod/$MEMPOOL_KERNEL/mempool.ko"
	chmod 666 /dev/mempool
}

# none_is_lost COMMAND: today's tree makes it print each line that the release's does.
none_is_lost() {
	set -o pipefail
	"$1" "$MEMPOOL_OLD" | sort -u >old
	"$1" "$MEMPOOL_NEW" | sort -u >new
	[ -s old ] || fail "the release showed no names"
	same "lost: $(comm -23 old new | xargs)" "lost: "
}

# with_a_client TREE COMMAND...: on its module, with a block held in a buddy pool.
with_a_client() {
	load "$1"
	shift
	mempool create names --policy buddy
	coproc "$MEMPOOL_OLD/build/selftests/mempool/cli_client" names client
	read -r _ <&"${COPROC[0]}"
	"$@"
	kill "$COPROC_PID"
	wait
	mempool rm -f names
}

# A client's pairs are numbered, since a reader may take them by position.
proc_keys() {
	# shellcheck disable=SC2016 # for awk
	with_a_client "$1" awk '$1 != "client" { print $1; next }
		{ for (i = 1; i < NF; i += 2) print "client." i "." $i }' /proc/mempool
}

parameters() {
	modinfo -F parm "$1/build/kmod/$MEMPOOL_KERNEL/mempool.ko" | cut -d: -f1
}

options() {
	local command

	for command in $("$MEMPOOL_OLD/build/bin/mempool" --help | awk '/^  [a-z]/ { print $1 }'); do
		"$1/build/bin/mempool" "$command" --help | grep -oE -- ' --?[a-z][a-z-]*' |
			sed "s/^ /$command./"
	done
}

json_keys_of() {
	local command

	echo 'a 1 64' >trace
	for command in ls "stat names" "check names" "map names" "top names -n 1 -d 0.01" \
		"replay trace" "stress --count 10"; do
		# shellcheck disable=SC2086 # a command and its arguments
		"$1" $command --json | grep -oE '"\w+":' | tr -d '":' | sed "s/^/${command%% *}./"
	done
}

json_keys() {
	with_a_client "$1" json_keys_of "$1/build/bin/mempool"
}

test_proc_keys() { none_is_lost proc_keys; }
test_module_parameters() { none_is_lost parameters; }
test_commands_and_options() { none_is_lost options; }
test_json_keys() { none_is_lost json_keys; }

run_tests "$@"
