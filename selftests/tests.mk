# SPDX-License-Identifier: MIT
# Building and running the tests.

KERNELS ?= 6.1 6.12
# Fetched on first use, so that a plain "make" needs none of it.
TOOLS = $(eval TOOLS := $(shell selftests/vm/kernel tools))$(TOOLS)
KSELFTEST = $(TOOLS)/tools/testing/selftests
SUITE := build/selftests/mempool

# The guest's tests, by subject. They are built into one folder, so no two share a name.
SUBJECTS := $(addprefix selftests/,blocks cli device docs fuzz library memory)
vpath %_test.c $(SUBJECTS)
vpath %.sh $(SUBJECTS) selftests/common

TEST_HEADERS := $(wildcard selftests/*/*.h uapi/mempool/*.h \
	userspace/include/*.h userspace/include/mempool/*.h)
TEST_COMPILE = $(CC) $(BASE_FLAGS) -O1 -g -Wall $(WERROR) -Iselftests/common \
	-isystem $(KSELFTEST)
GUEST_TESTS := $(sort $(basename $(notdir $(wildcard $(SUBJECTS:=/*_test.c))))) \
	threads_tsan_test $(sort $(notdir $(wildcard $(SUBJECTS:=/*_test.sh))))
GUEST_HELPERS := $(patsubst selftests/helpers/%.c,%,$(wildcard selftests/helpers/*.c)) \
	client32 tap.sh docs

LIB_FILES := $(LIB_SOURCES) $(wildcard userspace/lib/*.h userspace/lib/*/*.h)

# The core, built against the kernel's own host headers.
CORE_SOURCES := $(wildcard kmod/core/*.c)
CORE_FLAGS = -std=gnu11 -Ikmod/core -isystem $(TOOLS)/tools/include \
	-isystem $(TOOLS)/tools/arch/x86/include -fno-strict-aliasing
CORE_ON_HOST = $(CORE_FLAGS) $(CORE_SOURCES) $(TOOLS)/tools/lib/rbtree.c
CORE_FILES := $(wildcard kmod/core/*)
SANITIZE := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all
PARSERS := $(addprefix userspace/cli/,text.c trace.c script.c) userspace/common/parse.c
FUZZERS := $(patsubst selftests/%.c,build/%,$(wildcard selftests/host/fuzz_*.c))

.PHONY: selftests test soak lint format print-flags

selftests: all $(addprefix $(SUITE)/,$(GUEST_TESTS) $(GUEST_HELPERS)) \
		build/host/core_test $(FUZZERS)
	cp -r $(KSELFTEST)/run_kselftest.sh $(KSELFTEST)/kselftest build/selftests
	printf 'mempool:%s\n' $(GUEST_TESTS) >build/selftests/kselftest-list.txt
	echo timeout=900 >$(SUITE)/settings

$(SUITE)/memory_test $(SUITE)/isolation_test: TEST_LIBS = -luring

$(SUITE)/%_test: %_test.c $(TEST_HEADERS) build/lib/libmempool.a
	@mkdir -p $(@D)
	$(TEST_COMPILE) -o $@ $(filter %.c %.a,$^) $(TEST_LIBS)

$(SUITE)/%: selftests/helpers/%.c $(TEST_HEADERS) build/lib/libmempool.a
	@mkdir -p $(@D)
	$(TEST_COMPILE) -o $@ $(filter %.c %.a,$^)

$(SUITE)/%.sh: %.sh
	install -D -m 755 $< $@

$(SUITE)/threads_tsan_test: threads_test.c $(TEST_HEADERS) $(LIB_FILES)
	@mkdir -p $(@D)
	$(TEST_COMPILE) -fsanitize=thread -o $@ $(filter %.c,$^)

$(SUITE)/docs: selftests/docs/extract-docs README.md docs/guide.md build/lib/libmempool.a
	CC='$(CC)' $< $@ $(filter %.md,$^)

$(SUITE)/client32: selftests/helpers/client.c $(TEST_HEADERS) $(LIB_FILES)
	@mkdir -p $(@D)
	$(TEST_COMPILE) -m32 -o $@ $(filter %.c,$^)

build/host/core_test: selftests/host/core_test.c $(TEST_HEADERS) $(CORE_FILES)
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) -Wall $(WERROR) -D_GNU_SOURCE -isystem $(KSELFTEST) \
		-o $@ $< $(CORE_ON_HOST)

build/host/fuzz_core: selftests/host/fuzz_core.c $(TEST_HEADERS) $(CORE_FILES)
	@mkdir -p $(@D)
	clang $(SANITIZE) -fsanitize=fuzzer -o $@ $< $(CORE_ON_HOST)

build/host/fuzz_%: selftests/host/fuzz_%.c $(PARSERS) $(wildcard userspace/cli/*.h)
	@mkdir -p $(@D)
	clang $(BASE_FLAGS) -Iuserspace/cli $(SANITIZE) -fsanitize=fuzzer -o $@ \
		$(filter %.c,$^) -lz

test:
	@selftests/vm/packages build vm test
	+@$(SUBMAKE) selftests
	+@for kernel in $(KERNELS); do $(SUBMAKE) module KERNEL=$$kernel || exit; done
	@selftests/runners/run $(KERNELS)

MINUTES ?= 30
soak:
	@selftests/vm/packages build vm test
	+@$(SUBMAKE) selftests module KERNEL=$(SOAK_KERNEL)
	@KERNEL=$(SOAK_KERNEL) TIMEOUT=$$(($(MINUTES) * 60 + 900)) selftests/vm/run \
		'selftests/runners/soak $(MINUTES) $(SEED)'
SOAK_KERNEL = $(if $(filter file,$(origin KERNEL)),debug,$(KERNEL))

lint:
	@selftests/vm/packages build vm lint
	@selftests/runners/lint

format:
	@selftests/runners/lint --fix

print-flags:
	@echo $(BASE_FLAGS:-DMEMPOOL_VERSION%=) '-DMEMPOOL_VERSION="$(VERSION)"' $(CLI_FLAGS)
