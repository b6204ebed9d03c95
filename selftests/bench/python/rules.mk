# SPDX-License-Identifier: MIT
# Arrays between Python processes, timed and counted by the code that the others use.

BENCH_PROGRAMS += build/bench/arrays

build/bench/arrays: selftests/bench/python/arrays.py build/bench/libmeasure.so | python-package
	install -m 755 $< $@

build/bench/libmeasure.so: $(BENCH_COMMON)
	@mkdir -p $(@D)
	$(SHARED) -o $@ $^
