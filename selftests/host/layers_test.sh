#!/bin/bash
# SPDX-License-Identifier: MIT
# The lint's check of the layers, on small trees with the layers "low" and "high".
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../common/tap.sh"
checker=$PWD/selftests/runners/layers.py

# unit PATH CALLEE...: src/PATH.c, with one function that is named as the file is.
unit() {
	local path=$1 callee

	shift
	mkdir -p "$(dirname "src/$path")" "$(dirname "obj/$path")"
	{
		echo "void ${path##*/}(void) {"
		for callee; do
			echo "void $callee(void); $callee();"
		done
		echo "}"
	} >"src/$path.c"
	cc -c -o "obj/$path.o" "src/$path.c"
}

layers() {
	"$checker" src obj low high .
}

test_calls_and_includes_that_go_down_pass() {
	unit low/a outside
	unit high/b a
	unit top a b
	touch src/base.h
	echo '#include "base.h"' >src/low/low.h
	echo '#include "../low/low.h"' >src/high/high.h
	echo '#include "high/high.h"' >>src/top.c
	same "$(layers 2>&1; echo $?)" 0
}

test_a_call_that_goes_up_fails() {
	unit low/a b
	unit high/b top
	unit top
	refuses "src/low/a.c: calls up to b in src/high/b.c" layers
	refuses "src/high/b.c: calls up to top in src/top.c" layers
}

test_a_pointer_to_a_higher_function_is_a_call() {
	unit low/a
	unit high/b
	echo 'void b(void); void (*hook)(void) = b;' | cc -c -x c -o obj/low/a.o -
	refuses "calls up to b" layers
}

test_an_include_that_goes_up_fails_however_it_is_spelled() {
	local name

	unit low/a
	unit high/b
	touch src/high/high.h
	for name in '"../high/high.h"' '"high/high.h"' '<high/high.h>' '"high.h"'; do
		echo "# include $name" >src/low/low.h
		refuses "src/low/low.h: includes src/high/high.h" layers
	done
}

test_a_header_at_the_top_includes_no_layer() {
	unit low/a
	touch src/low/low.h
	echo '#include "low/low.h"' >src/base.h
	refuses "src/base.h: includes src/low/low.h" layers
}

test_a_circle_may_have_three_files_but_not_four() {
	unit low/a b
	unit low/b c
	unit low/c a
	layers
	unit low/c a d
	unit low/d c
	refuses "a circle of 4 files: src/low/a.c src/low/b.c src/low/c.c src/low/d.c" layers
}

test_a_file_outside_the_layers_fails() {
	unit other/a
	unit top
	refuses "src/other/a.c: is in none of the layers" layers
	refuses "src/top.c: is in none of the layers" "$checker" src obj other
}

test_a_file_that_is_no_part_of_the_program_can_be_left_out() {
	unit low/a
	touch src/probes.c
	refuses "obj/probes.o: cannot read its symbols" layers
	"$checker" --without src/probes.c src obj low .
}

test_nothing_to_check_is_a_failure() {
	refuses "no C files" layers
	unit low/a
	rm obj/low/a.o
	refuses "obj/low/a.o: cannot read its symbols" layers
}

run_tests "$@"
