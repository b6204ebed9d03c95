# SPDX-License-Identifier: MIT
# The benchmarks. docs/performance.md explains them.
#
# A program is one kind of work linked with one subject: build/bench/WORK-SUBJECT.

TRACES ?= ../shared/traces
BENCH_OBJ := build/obj/selftests/bench
BENCH_RECORDED := build/bench/recorded
BENCH_INCLUDES = -Iselftests/bench -Iuserspace/cli \
	$(addprefix -isystem ,$(wildcard /usr/include/iceoryx/v2*))

BENCH_HEAPS := mempool standin boost glibc mimalloc
BENCH_PROGRAMS := $(addprefix build/bench/, hold-counters \
	$(addprefix allocate-,$(BENCH_HEAPS) memfd) \
	$(addprefix replay-,$(BENCH_HEAPS)) \
	$(addprefix memory-,mempool kept boost) \
	$(addprefix cache-,kept kept-standin boost) \
	$(addprefix crowd-,mempool standin) \
	$(addprefix transfer-,channel channel-isolated channel-standin) \
	$(addprefix transfer-,inbox inbox-isolated standin) \
	$(addprefix transfer-,kept kept-standin boost bare iceoryx memfd pipe))
BENCH_COMMON := $(addprefix $(BENCH_OBJ)/,measure.o count.o partner.o util.o)
BENCH_READER := $(BENCH_OBJ)/recording.o $(addprefix build/obj/userspace/cli/,text.o trace.o)
STANDIN := $(call objects,selftests/bench/standin/*.c) $(BENCH_OBJ)/standin/core.o

include $(wildcard selftests/bench/*/rules.mk)

.PHONY: bench bench-programs

bench:
	@selftests/vm/packages build vm bench
	+@$(SUBMAKE) bench-programs module $(BENCH_RECORDED) >&2
	@KERNEL=$(KERNEL) python3 -B selftests/bench/report --traces '$(TRACES)' \
		--recorded $(BENCH_RECORDED) --only '$(ONLY)' --where '$(WHERE)'

bench-programs: $(BENCH_PROGRAMS)

$(BENCH_RECORDED): selftests/bench/record | build/bin/mempool build/lib/libmempool-record.so
	$< $@

# With no PLT, a peer's shared library costs little more to call than ours.
$(BENCH_OBJ)/%.o: EXTRA_FLAGS = $(BENCH_INCLUDES) -fno-plt
$(BENCH_OBJ)/standin/%.o: EXTRA_FLAGS = -Iselftests/bench $(CORE_FLAGS)

$(BENCH_OBJ)/%.o: selftests/bench/%.cpp selftests/bench/heap/heap.h
	@mkdir -p $(@D)
	$(CXX) -Wall -Wextra $(WERROR) $(CFLAGS) -DNDEBUG -fno-plt -c -o $@ $<

$(BENCH_OBJ)/transport/%-isolated.o: selftests/bench/transport/%.c
	@mkdir -p $(@D)
	$(COMPILE) $(EXTRA_FLAGS) -DPOOL_FLAGS=MEMPOOL_POOL_ISOLATED -MMD -MP -c -o $@ $<

$(BENCH_OBJ)/heap/kept.o: selftests/bench/heap/mempool.c
	@mkdir -p $(@D)
	$(COMPILE) $(EXTRA_FLAGS) -DALLOC_FLAGS=MEMPOOL_ALLOC_KEPT -MMD -MP -c -o $@ $<

$(BENCH_OBJ)/standin/core.o: $(CORE_FILES)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) -fPIC -r -o $@ $(CORE_ON_HOST)

build/bench/%-standin: BENCH_LIBS = -Wl,--wrap=open64,--wrap=mmap64,--wrap=ioctl
build/bench/%-boost: BENCH_LIBS = -lstdc++
build/bench/%-mimalloc: BENCH_LIBS = -lmimalloc
build/bench/%-iceoryx: BENCH_LIBS = -liceoryx_binding_c

# bench_rules WORK OBJECTS FOLDER POOL: link WORK with each subject in FOLDER, and
# the subject POOL with the stand-in as well.
define bench_rules
build/bench/$(1)-standin: $(BENCH_OBJ)/$(1).o $(2) $(4:%=$(BENCH_OBJ)/$(3)/%.o) \
		$(STANDIN) $(BENCH_COMMON) build/lib/libmempool.a
	$$(BENCH_LINK)
build/bench/$(1)-%: $(BENCH_OBJ)/$(1).o $(2) $(if $(3),$(BENCH_OBJ)/$(3)/%.o) \
		$(BENCH_COMMON) build/lib/libmempool.a
	$$(BENCH_LINK)
endef
BENCH_LINK = mkdir -p $(@D) && \
	$(CC) $(CFLAGS) $(LDFLAGS) -pthread -o $@ $^ -Wl,--as-needed $(BENCH_LIBS) -lz

$(eval $(call bench_rules,allocate,,heap,mempool))
$(eval $(call bench_rules,replay,$(BENCH_READER),heap,mempool))
$(eval $(call bench_rules,memory,$(BENCH_READER),heap,mempool))
$(eval $(call bench_rules,cache,,heap,))
$(eval $(call bench_rules,crowd,$(COMMON_OBJECTS),,))
$(eval $(call bench_rules,transfer,,transport,inbox))
build/bench/transfer-bare: $(BENCH_OBJ)/transport/ring.o

HEAP_TRANSFER := transfer.o transport/heap.o transport/ring.o
# bench_rule PROGRAM OBJECTS [STANDIN]: one that the rules above do not cover.
define bench_rule
build/bench/$(1): $(addprefix $(BENCH_OBJ)/,$(2)) $(3) $(BENCH_COMMON) build/lib/libmempool.a
	$$(BENCH_LINK)
endef
$(eval $(call bench_rule,hold-counters,hold-counters.o))
$(eval $(call bench_rule,transfer-channel-standin,transfer.o transport/channel.o,$(STANDIN)))
$(eval $(call bench_rule,transfer-boost,$(HEAP_TRANSFER) heap/boost.o))
$(eval $(call bench_rule,transfer-kept,$(HEAP_TRANSFER) heap/kept.o))
$(eval $(call bench_rule,transfer-kept-standin,$(HEAP_TRANSFER) heap/kept.o,$(STANDIN)))
$(eval $(call bench_rule,cache-kept-standin,cache.o heap/kept.o,$(STANDIN)))
