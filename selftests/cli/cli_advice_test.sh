#!/bin/bash
# SPDX-License-Identifier: MIT
# The mempool command: what it says of a slip, of a limit and of a program.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
HELPERS=$(realpath "$(dirname "$0")")
PARAMETERS=/sys/module/mempool/parameters
POOL=advice-$$

# A copy, since the checkout may be closed to other users.
as_nobody() {
	[ -e mempool ] || { cp "$(command -v mempool)" . && chmod 755 .; }
	setpriv --reuid 65534 --regid 65534 --clear-groups ./mempool "$@"
}

# limited OPTION VALUE COMMAND...: under ulimit.
limited() (
	ulimit "$1" "$2"
	"${@:3}"
)

# with_parameter NAME VALUE COMMAND...
with_parameter() (
	# shellcheck disable=SC2064 # the value that it has now
	trap "echo $(<"$PARAMETERS/$1") >$PARAMETERS/$1" EXIT
	echo "$2" >"$PARAMETERS/$1"
	"${@:3}"
)

test_a_comma_between_thousands_is_refused() {
	refuses "'2,048' has a size with a leading zero" mempool create a --fast-pools 2,048
	refuses "write 2048 and not 2,048" mempool stress --sizes 1,024
	refuses "leading zero" mempool shell --fast-pools '64, 1,000'
	refuses "it can have no comma" mempool create a --size 1,024
	has "$(mempool create "$POOL" --fast-pools 64,256,0.5k --json --transient true)" \
		'"fast_pools":[64,256,512]'
}

test_a_slip_in_a_command_gets_a_suggestion() {
	refuses "unknown command 'stta'; did you mean 'stat'?" mempool stta
	refuses "did you mean 'ls'?" mempool list
	refuses "did you mean 'stat'?" mempool status
	refuses "did you mean 'create'?" mempool help CRAETE
	refuses "the command comes first" mempool --json ls
	refuses $'unknown command \'frobnicate\'\n' mempool frobnicate
}

test_a_slip_in_an_option_gets_a_suggestion() {
	refuses "unknown option '--sise=1M'; did you mean '--size'?" mempool create a --sise=1M
	refuses "did you mean '--max'?" mempool create a --max-size 1M
	refuses "unknown option '-json'; did you mean '--json'?" mempool stat default -json
	refuses "did you mean '--isolated' or '--if-missing'?" mempool create a --i
	refuses "unknown option '-x'" mempool stat -x -json
}

test_a_slip_in_a_pool_name_gets_a_suggestion() {
	trap 'mempool rm -f "$POOL-frames"' EXIT
	mempool create "$POOL-frames" --size 0
	refuses "no such pool; did you mean '$POOL-frames'?" mempool stat "$POOL-farmes"
	refuses "did you mean '$POOL-frames'?" mempool rm "$POOL-Frames"
	refuses "did you mean 'default'?" mempool shell defualt
	refuses "no such pool; 'mempool ls' lists" mempool map unlike
	# Not a pool that the user may not see.
	refuses "no such pool; 'mempool ls' lists" as_nobody stat "$POOL-farmes"
}

test_create_names_the_limit_on_memory() {
	local output

	output=$(mempool create "$POOL" --size 100G 2>&1) && fail "made it"
	[[ $output =~ the\ machine\ has\ [0-9.]+[MG]\ available.*reserve\ of\ [0-9.]+M ]] ||
		fail "$output"
	refuses "your locked pools may have 64K in all" limited -l 64 as_nobody create "$POOL" --locked
	refuses "may have 0B in all" limited -l 0 as_nobody create "$POOL" --locked
	refuses "max of 1G: the limit on address space is 512M" \
		limited -v 524288 mempool create "$POOL"
	refuses "no such pool" mempool stat "$POOL"
	refuses "limit on address space is 512M" limited -v 524288 mempool shell default
}

test_a_cgroup_is_named_with_its_limit() {
	local inside

	group=/sys/fs/cgroup/$POOL
	echo +memory >/sys/fs/cgroup/cgroup.subtree_control
	mkdir -p "$group/leaf"
	trap 'rmdir "$group/leaf" "$group"' EXIT
	echo 64M >"$group/memory.max"
	echo 0 >"$group/memory.swap.max"
	# shellcheck disable=SC2016 # for the inner shell
	inside=(sh -c 'echo 0 >"$0/leaf/cgroup.procs"; exec mempool "$@"' "$group")
	refuses "its memory.max is 64M" "${inside[@]}" create "$POOL" --size 100M
	has "$("${inside[@]}" shell <<<a100M 2>&1)" "raise $group/memory.max"
}

test_a_parameter_is_named_with_its_value() {
	refuses "user_max_bytes is 1M; ask for less, free some, or as root raise $PARAMETERS/user_max_bytes" \
		with_parameter user_max_bytes 1M as_nobody create "$POOL"
	refuses "user_max_pools is 2;" \
		with_parameter user_max_pools 2 as_nobody replay - <<<'a 1 1'
	refuses "user_max_clients is 1;" with_parameter user_max_clients 1 as_nobody stat
	has "$(with_parameter pool_max_blocks 2 mempool shell <<<'a1 a1 a1 q!' 2>&1)" \
		"pool_max_blocks is 2;"
}

test_an_allocation_names_the_limit_of_its_pool() {
	has "$(mempool shell --max 1M <<<'a400k a100k a400k f2 a200k q!' 2>&1)" \
		"its max is 1M, with 224K free and at most 124K in one piece; free some, or use a pool with a larger --max"
	has "$(mempool stress --max 1M --sizes 256k --count 6 --fast-pools none)" \
		"its max is 1M, with 0B free"
	has "$(mempool create "$POOL" --quota 1M --transient -- mempool shell "$POOL" \
		<<<'a768k a768k q!' 2>&1)" "a client may hold 1M, and this one has 768K"
	has "$(limited -l 1024 as_nobody create "$POOL" --locked --size 0 --transient -- \
		./mempool shell "$POOL" <<<a2M 2>&1)" "a higher 'ulimit -l'"
}

test_a_quota_that_fits_no_block_gets_a_warning() {
	local create=(mempool create "$POOL" --size 0 --transient true)

	has "$("${create[@]}" --quota 10 2>&1)" "warning: nothing can be allocated"
	has "$("${create[@]}" --quota 1k --isolated 2>&1)" "1024 is less than its smallest block"
	same "$("${create[@]}" --quota 16 2>&1)" ""
}

test_a_transient_pool_lasts_as_long_as_its_program() {
	local status=0

	refuses "add '-- PROGRAM'" mempool create "$POOL" --transient
	# shellcheck disable=SC2016 # for the inner shell
	mempool create "$POOL" --transient -- sh -c 'exec 3>&- 4>&-
		echo "a1 q!" | mempool shell "$0"; mempool stat "$0" --json; exit 7' "$POOL" \
		>output || status=$?
	same $status 7
	has "$(<output)" '"transient":true,'
	has "$(<output)" '"allocs":1,'
	refuses "no such pool" mempool stat "$POOL"
	refuses "cannot run './absent'" mempool create "$POOL" --transient ./absent
	refuses "no such pool" mempool stat "$POOL"
}

test_run_says_when_a_program_keeps_its_own_allocator() {
	local status=0

	PATH=$PATH:$HELPERS mempool run --stats cli_static 2>said || status=$?
	same "$status $(<said)" "7 mempool: warning: 'cli_static' is statically linked, \
so it keeps its own allocator and there is nothing to report on it"
	cp "$HELPERS/cli_static" interpreter
	printf '#! %s -x\n' "$PWD/interpreter" >script
	chmod +x script
	refuses "has an interpreter that takes no preloaded library" mempool run ./script
	install -o 65534 -m 4755 /bin/false other
	refuses "is set-user-ID" mempool run ./other
	printf '#!/bin/sh\n' >script
	same "$(mempool run ./script 2>&1)" ""
}

run_tests "$@"
