# SPDX-License-Identifier: MIT
# Strings in a shared map: build/bench/map-SUBJECT.

BENCH_PROGRAMS += build/bench/map-mempool build/bench/map-boost

$(BENCH_OBJ)/map/%.o: selftests/bench/map/%.cpp
	@mkdir -p $(@D)
	$(CXX) -std=c++17 -Wall -Wextra $(WERROR) $(CFLAGS) -DNDEBUG -fno-plt \
		-Iselftests/bench -Iuserspace/include -MMD -MP -c -o $@ $<

build/bench/map-%: $(BENCH_OBJ)/map/%.o $(BENCH_COMMON) build/lib/libmempool.a
	@mkdir -p $(@D)
	$(CXX) $(CFLAGS) $(LDFLAGS) -pthread -o $@ $^
