# SPDX-License-Identifier: MIT
# Building and running the tests.

# The oldest and the newest series that the machine's own package sources have.
KERNELS ?= $(call once,KERNELS,selftests/vm/kernel --own | sed -n '1p; $$p' | uniq)
TOOLS = $(call once,TOOLS,selftests/vm/kernel tools)
KSELFTEST = $(TOOLS)/tools/testing/selftests
SUITE := build/selftests/mempool

# The guest's tests, by subject. They are built into one folder, so no two share a name.
SUBJECTS := blocks channels cli device docs fuzz library memory
vpath %_test.c $(SUBJECTS:%=selftests/%)
vpath %.sh $(SUBJECTS:%=selftests/%) selftests/common

TEST_HEADERS := $(wildcard selftests/*/*.h uapi/mempool/*.h \
	userspace/include/*.h userspace/include/mempool/*.h)
TEST_COMPILE = $(CC) $(BASE_FLAGS) -O1 -g1 -Wall $(WERROR) -Iselftests/common \
	-isystem $(KSELFTEST)
# tests_in SUBJECTS[,ENDINGS]: the names of their test programs.
tests_in = $(sort $(patsubst %.c,%,$(notdir $(wildcard \
	$(foreach ending,$(or $(2),c sh),$(1:%=selftests/%/*_test.$(ending)))))))
GUEST_TESTS := $(call tests_in,$(SUBJECTS)) threads_tsan_test channel_threads_tsan_test
GUEST_HELPERS := $(patsubst selftests/helpers/%.c,%,$(wildcard selftests/helpers/*.c)) \
	client32 tap.sh docs
# The parts, which docs/development.md describes.
TESTS_module := $(call tests_in,blocks channels device fuzz memory) \
	$(filter-out fast_test,$(call tests_in,library,c))
TESTS_kernel := $(call tests_in,device memory) isolation_test race_test wait_test \
	watch_test channel_test channel_memory_test channel_rights_test
TESTS_user = $(filter-out $(TESTS_module),$(GUEST_TESTS))
TESTS_all = $(GUEST_TESTS)

# A subject that needs more than C and shell brings its own rules.
include $(wildcard selftests/*/subject.mk)

ifeq ($(CROSS),arm64)
# ThreadSanitizer does not know this address space, and a 32-bit client would need
# another compiler.
GUEST_TESTS := $(filter-out %_tsan_test,$(GUEST_TESTS))
GUEST_HELPERS := $(filter-out client32,$(GUEST_HELPERS))
# These depend on the size of a page.
TESTS_kernel += kept_test recall_test library_test fast_test own_memory_test private_test
else ifeq ($(CROSS),musl)
# module_test.sh runs the examples.
GUEST_TESTS := $(call tests_in,library,c) module_test.sh
GUEST_HELPERS := keeper tap.sh
endif

HOST_TESTS ?= $(if $(TESTS),,build/host/core_test $(wildcard selftests/host/*_test.sh))
# These download more than a newcomer should wait for.
FURTHER_HOST_TESTS := $(wildcard selftests/host/further/*_test.sh)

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

.PHONY: selftests suite host-programs arm64 musl test test-all test-kernels soak \
	lint format print-flags

selftests: suite host-programs
host-programs: all build/host/core_test $(FUZZERS)

suite: all $(addprefix $(SUITE)/,$(or $(TESTS),$(GUEST_TESTS)) $(GUEST_HELPERS))
	cp -r $(KSELFTEST)/run_kselftest.sh $(KSELFTEST)/kselftest build/selftests
	printf 'mempool:%s\n' $(GUEST_TESTS) >build/selftests/kselftest-list.txt
	$(foreach part,all module kernel user,echo $(TESTS_$(part)) >build/selftests/$(part).list;)
	echo timeout=900 >$(SUITE)/settings

arm64:
	+@selftests/vm/cross arm64 $(SUBMAKE) suite

musl: build/bin/mempool
	+@selftests/vm/cross musl $(SUBMAKE) suite
	install -D $< build/musl/$<

$(SUITE)/memory_test $(SUITE)/isolation_test: TEST_LIBS = -luring

$(SUITE)/%_test: %_test.c $(TEST_HEADERS) build/lib/libmempool.a
	@mkdir -p $(@D)
	$(TEST_COMPILE) -o $@ $(filter %.c %.a,$^) $(TEST_LIBS)

$(SUITE)/%: selftests/helpers/%.c $(TEST_HEADERS) build/lib/libmempool.a
	@mkdir -p $(@D)
	$(TEST_COMPILE) -o $@ $(filter %.c %.a,$^)

$(SUITE)/%.sh: %.sh
	install -D -m 755 $< $@

$(SUITE)/%_tsan_test: %_test.c $(TEST_HEADERS) $(LIB_FILES)
	@mkdir -p $(@D)
	$(TEST_COMPILE) -fsanitize=thread -o $@ $(filter %.c,$^)

$(SUITE)/docs: selftests/docs/extract-docs README.md docs/guide.md build/lib/libmempool.a \
		$(CXX_HEADERS) | $(if $(CROSS),,python-package)
	CC='$(CC) $(WERROR)' CXX='$(if $(CROSS),,$(CXX) $(WERROR))' $< $@ $(filter %.md,$^)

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

# Each of KERNELS is a kernel's name, and perhaps a part of the suite.
GUEST_KERNELS = $(sort $(foreach run,$(KERNELS),$(firstword $(subst /, ,$(run)))))
BAD_PARTS = $(filter-out $(GUEST_KERNELS) %/module %/kernel %/user %/huge %/musl,$(KERNELS)) \
	$(filter arm64/musl,$(KERNELS))

test:
	$(if $(strip $(BAD_PARTS)),$(error no such part of the tests: $(BAD_PARTS)))
	@selftests/vm/packages build vm test
	@selftests/vm/kernel tools >/dev/null
	+@$(SUBMAKE) $(if $(filter-out arm64,$(GUEST_KERNELS)),suite) \
		$(filter arm64,$(GUEST_KERNELS)) $(filter musl,$(notdir $(KERNELS))) \
		$(if $(HOST_TESTS),host-programs)
	+@for kernel in $(GUEST_KERNELS); do $(SUBMAKE) module KERNEL=$$kernel || exit; done
	@HOST_TESTS='$(HOST_TESTS)' selftests/runners/run $(KERNELS)

test-all: test-compat
	+@$(MAKE) --no-print-directory test \
		KERNELS='arm64 debug $(KERNELS) newest newest/huge $(KERNEL)/musl' \
		HOST_TESTS='$(FURTHER_HOST_TESTS) $(HOST_TESTS)'

# What the debug kernel's part leaves of test-all, with each test on fewer kernels.
test-kernels:
	+@$(MAKE) --no-print-directory test \
		KERNELS='$(KERNEL)/user arm64/kernel $(KERNELS:=/kernel) newest/huge $(KERNEL)/musl' \
		HOST_TESTS='$(FURTHER_HOST_TESTS) $(HOST_TESTS)'

MINUTES ?= 30
soak:
	@selftests/vm/packages build vm test
	+@$(SUBMAKE) suite module TESTS='fuzz_test channel_fuzz_test' KERNEL=$(SOAK_KERNEL)
	@KERNEL=$(SOAK_KERNEL) TIMEOUT=$$(($(MINUTES) * 60 + 900)) selftests/vm/run \
		'selftests/runners/soak $(MINUTES) $(SEED)'
SOAK_KERNEL = $(if $(filter file,$(origin KERNEL)),debug,$(KERNEL))

lint:
	@selftests/vm/packages build vm lint
	@selftests/runners/lint

format:
	@selftests/runners/lint --fix

print-flags:
	@echo $(BASE_FLAGS:-DMEMPOOL_VERSION%=) '-DMEMPOOL_VERSION="$(VERSION)"' \
		$(CLI_FLAGS) -isystem $(PYTHON_INCLUDE)
