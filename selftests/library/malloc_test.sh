#!/bin/bash
# SPDX-License-Identifier: MIT
# Unchanged programs on libmempool-malloc.so.
# shellcheck disable=SC2016 # the programs expand their own variables
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
heap_user=$(realpath "$(dirname "$0")/heap_user")
heap_forks=${heap_user%user}forks
heap_limits=${heap_user%user}limits

# alike COMMAND...: it succeeds, with the same output on the pool as without.
alike() {
	local without with

	without=$("$@" 2>&1) || fail "fails even on glibc: $without"
	with=$(mempool run -- "$@" 2>&1) || fail "fails on the pool: $with"
	same "$with" "$without"
}

# without_access COMMAND...: only root may open the device meanwhile.
without_access() {
	# shellcheck disable=SC2064 # the mode as it is now
	trap "chmod $(stat -c %a /dev/mempool) /dev/mempool" EXIT
	chmod 600 /dev/mempool
	"$@"
}

# Some programs become a user to whom the checkout may be closed.
use_a_public_copy() {
	local built

	built=$(dirname "$(command -v mempool)")
	install -D -t bin "$built/mempool"
	install -D -t lib "$built/../lib/libmempool-malloc.so"
	chmod 755 .
	PATH=$PWD/bin:$PATH
}

test_edge_cases_are_glibcs() { alike "$heap_user" edges; }
test_survives_closing_every_descriptor() { alike "$heap_user" closes_everything; }
test_survives_another_pool_on_its_number() { alike "$heap_user" takes_every_number; }
test_survives_thread_exit_and_dlopen() { alike "$heap_user" thread_exit_and_dlopen; }
test_a_fork_among_threads_leaves_the_parent_alone() { alike "$heap_user" forks_among_threads; }
test_tells_of_itself() { alike "$heap_user" tells_of_itself; }
test_takes_options() { alike "$heap_user" takes_options; }
test_frees_with_a_size() { mempool run -- "$heap_user" frees_with_a_size; }
test_is_never_cancelled() { alike "$heap_user" is_never_cancelled; }

test_forks_beside_other_handlers() { alike "$heap_forks" beside_other_handlers; }
test_forks_while_a_thread_allocates() { alike "$heap_forks" while_a_thread_allocates; }
test_forks_in_a_signal_handler() { alike "$heap_forks" in_a_signal_handler; }
test_forks_without_handlers() { alike "$heap_forks" without_handlers; }
test_forks_on_a_stack_in_the_heap() { alike "$heap_forks" on_a_stack_in_the_heap; }
test_a_fork_keeps_the_state_of_pages() { alike "$heap_forks" keeps_the_state_of_pages; }
test_a_fork_copies_nothing() { alike "$heap_forks" copies_nothing; }

test_goes_on_after_setuid() { without_access alike "$heap_limits" after_setuid; }
test_goes_on_after_chroot() { alike "$heap_limits" after_chroot; }
test_goes_on_after_closefrom_and_chroot() { alike "$heap_limits" after_closefrom_and_chroot; }
test_goes_on_with_no_descriptor() { alike "$heap_limits" with_no_descriptor; }
test_goes_on_under_seccomp() { alike "$heap_limits" under_seccomp; }
test_keeps_to_a_limit_on_addresses() { alike "$heap_limits" limits_its_addresses; }
test_keeps_to_a_limit_on_locked_memory() { alike "$heap_limits" locks_its_memory; }
test_touches_only_what_is_used() { alike "$heap_limits" touches_only_what_it_uses; }
test_maps_over_nothing() { alike "$heap_limits" maps_in_the_heaps_way; }

# ROUNDS=1000000 asks for more.
test_random_work_never_parts_from_the_module() {
	local policy report

	"$heap_user" random_work
	for policy in best-fit first-fit buddy; do
		report=$(mempool run --policy $policy --stats -- "$heap_user" random_work 2>&1)
		same "$(grep -c 'failures 0' <<<"$report") $(wc -l <<<"$report")" "2 2"
	done
}

test_random_work_without_the_module() {
	mempool run --policy buddy -- unshare -m sh -c 'mount -t tmpfs none /dev
		MEMPOOL_STATS=1 exec "$0" random_work' "$heap_user" 2>report
	has "$(<report)" "lost the module (No such device)"
}

test_stats_say_when_the_module_was_lost() {
	has "$(mempool run --stats -- "$heap_limits" with_no_descriptor 2>&1)" \
		"lost the module (its descriptor was closed"
	has "$(mempool run --stats -- "$heap_limits" under_seccomp 2>&1)" \
		"lost the module (the program entered a seccomp sandbox)"
	mempool run --stats -- "$heap_user" closes_everything 2>report
	same "$(sed -n '/lost/p' report)" ""
}

# megabytes_in_pools CASE: in each private pool, while the case's child runs.
megabytes_in_pools() {
	mempool run -- "$heap_forks" "$1" <<<'cat /proc/mempool' |
		awk '$1 == "pool" { mine = $2 ~ /^@/ }
			mine && $1 == "used_bytes" { print int($2 / 1000000) }' | xargs
}

test_a_child_enters_its_blocks_in_a_pool_of_its_own() {
	same "$(megabytes_in_pools child_runs_a_command)" "10 11"
	same "$(megabytes_in_pools steady_child_runs_a_command)" "3 3"
}

test_the_heap_stops_at_its_max() {
	refuses "block (Cannot allocate memory)" mempool run --max 1M -- "$heap_limits" after_chroot
	mempool run --max 16M -- "$heap_limits" after_chroot
}

test_reports_once_however_the_program_leaves() {
	local how

	for how in at_once quickly; do
		mempool run --leaks --stats -- "$heap_user" leaks_and_leaves_$how 2>report
		same "$(grep -c 'leak: 123456 bytes\|peak_footprint_bytes' report)" 2
	done
	# The child that fails to execute may share the shell's memory.
	mempool run --leaks --stats -- /bin/sh -c '/dev/null; true' 2>report &
	wait $!
	same "$(grep -c "^mempool.$!.: .*\(still held\|peak_footprint_bytes\)" report)" 2
	has "$(mempool run --stats -- /bin/sh -c true 2>&1)" peak_footprint_bytes
}

test_a_double_free_aborts() {
	refuses "not a live block" mempool run -- "$heap_user" frees_twice
}

test_reports_leaks_and_stats_even_with_stderr_closed() {
	local report

	report=$(mempool run --leaks --stats -- "$heap_user" leaks 2>&1)
	has "$report" "leak: 123456 bytes"
	has "$report" "peak_footprint_bytes"
}

test_a_report_stays_out_of_the_programs_files() {
	same "$(mempool run --stats -- "$heap_user" writes_data_on_every_number 2>report)" data
	has "$(cat report)" "peak_footprint_bytes"
}

test_the_heap_shows_in_proc_with_its_settings() {
	same "$(mempool run --policy buddy --max 64M -- awk '
		$1 == "pool" { mine = $2 ~ /^@/ }
		mine && ($1 == "policy" || $1 == "max") { print $2 }' /proc/mempool)" \
		$'buddy\n67108864'
}

test_bash_with_subshells() {
	alike bash -c 'a=(1 2 3); (a[0]=9; echo "${a[*]}"); echo "$(echo "${a[*]}" | tr 1 x)"'
}

test_perl_with_fork() {
	alike perl -e '%h = map { $_ => "x" x $_ } 1 .. 500;
		if (!fork) { $h{7} = "child"; print "$h{7} $h{9}\n"; exit }
		wait; print "$? $h{7}\n"'
}

test_python_with_threads() {
	alike env PYTHONMALLOC=malloc python3 -S -c '
import threading
sums = [0] * 4
def work(n):
    sums[n] = sum(len(str(list(range(i)))) for i in range(n, 150))
threads = [threading.Thread(target=work, args=(n,)) for n in range(4)]
[t.start() for t in threads]
[t.join() for t in threads]
print(sums)'
}

test_sqlite() {
	alike sqlite3 :memory: 'create table t as with recursive n(i) as
		(select 1 union all select i + 1 from n limit 3000)
		select i, hex(i * i) s from n; create index x on t(s);
		select count(*), sum(i), max(s) from t'
}

test_git() {
	seq 500 >file
	alike bash -ec 'rm -rf .git; git init -q -b main; git add file
		git -c user.name=test -c user.email=test@example.invalid commit -qm one
		git ls-tree HEAD; git grep -c 7'
}

test_gcc_under_make() {
	echo 'int f(int n) { return n < 2 ? n : f(n - 1) + f(n - 2); }' >f.c
	echo 'int g(int n) { return n * n; }' >g.c
	printf 'all: f.s g.s\n\t@cat $^\n%%.s: %%.c\n\t@gcc -O1 -S $<\n' >Makefile
	alike env -u MAKEFLAGS make -B -j2
}

test_python_under_a_limit_on_addresses() {
	alike python3 -S -c '
import mmap, resource
resource.setrlimit(resource.RLIMIT_AS, (1 << 29, 1 << 29))
print(len(mmap.mmap(-1, 1 << 28)), len([str(n) for n in range(9999)]))
try:
    bytes(1 << 30)
except MemoryError:
    print("refused")'
}

test_bwrap() {
	use_a_public_copy
	alike bwrap --ro-bind / / --dev /dev --unshare-pid sort /etc/passwd
}

test_man() {
	use_a_public_copy
	printf '.TH A 1\n.SH NAME\na \\- b\n' >a.1
	alike man -l a.1
}

test_setpriv_and_runuser() {
	use_a_public_copy
	without_access alike bash -ec 'setpriv --reuid 65534 --regid 65534 --clear-groups id
		runuser -u nobody id'
}

test_stress_ng() {
	has "$(mempool run -- stress-ng --malloc 2 --verify --malloc-ops 4000 2>&1)" \
		" successful run completed"
}

run_tests "$@"
