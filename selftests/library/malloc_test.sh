#!/bin/bash
# SPDX-License-Identifier: MIT
# Unchanged programs on libmempool-malloc.so.
# shellcheck disable=SC2016 # the programs expand their own variables
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/tap.sh"
heap_user=$(realpath "$(dirname "$0")/heap_user")

# alike COMMAND...: it succeeds, with the same output on the pool as without.
alike() {
	local without with

	without=$("$@" 2>&1) || fail "fails even on glibc: $without"
	with=$(mempool run -- "$@" 2>&1) || fail "fails on the pool: $with"
	same "$with" "$without"
}

test_edge_cases_are_glibcs() { alike "$heap_user" edges; }
test_survives_closing_every_descriptor() { alike "$heap_user" closes_everything; }
test_survives_another_pool_on_its_number() { alike "$heap_user" takes_every_number; }
test_survives_thread_exit_and_dlopen() { alike "$heap_user" thread_exit_and_dlopen; }
test_a_fork_among_threads_leaves_the_parent_alone() { alike "$heap_user" forks_among_threads; }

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

test_gcc() {
	echo 'int f(int n) { return n < 2 ? n : f(n - 1) + f(n - 2); }' >f.c
	alike gcc -O1 -S -o - f.c
}

test_stress_ng() {
	has "$(mempool run -- stress-ng --malloc 2 --verify --malloc-ops 4000 2>&1)" \
		" successful run completed"
}

run_tests "$@"
