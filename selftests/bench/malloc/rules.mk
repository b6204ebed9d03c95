# SPDX-License-Identifier: MIT
# An ordinary program, which runs with the malloc library and without.
BENCH_PROGRAMS += build/bench/ordinary

build/bench/ordinary: $(BENCH_OBJ)/malloc/ordinary.o $(BENCH_COMMON) \
		| build/bin/mempool build/lib/libmempool-malloc.so
	$(BENCH_LINK)
