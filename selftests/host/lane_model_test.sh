#!/bin/bash
# SPDX-License-Identifier: MIT
# The model of a lane's protocol passes an exhaustive check, and needs each step.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../common/tap.sh"
model=$(realpath "$(dirname "$0")/../channels/lane.pml")

# check OPTION...: print spin's verdict on the model with these macros.
check() {
	spin "$@" -a "$model" >/dev/null
	cc -w -DSAFETY -o pan pan.c
	./pan -n -w21
}

passes() {
	local verdict

	verdict=$(check "$@")
	has "$(grep -E '^pan:1|errors:' <<<"$verdict")" "errors: 0"
	[[ $verdict != *"not completed"* && $verdict != *"too small"* ]] || fail "$verdict"
}

test_a_lane_loses_nothing_and_nobody_hangs() {
	passes -DDEPTH=1
	passes -DDEPTH=2
}

test_a_latest_lane_drops_only_what_is_not_held() {
	passes -DLATEST -DDEPTH=1
	passes -DLATEST -DDEPTH=2
}

test_it_fails_without_any_one_step() {
	local step

	for step in 1 2 5 9; do
		has "$(check -DWITHOUT=$step)" "pan:1: assertion violated"
	done
	has "$(check -DWITHOUT=7 -DLATEST)" "pan:1: assertion violated"
	for step in 3 4 6 8; do
		has "$(check -DWITHOUT=$step)" "pan:1: invalid end state"
	done
}

run_tests "$@"
