# SPDX-License-Identifier: MIT
# Everything is built under build/. docs/development.md explains the targets.

VERSION := 1.1.0
SONAME := libmempool.so.1
# once NAME,COMMAND: run at first use, so that a plain "make" fetches nothing.
once = $(eval $(1) := $(shell $(2)))$($(1))
KERNEL ?= $(call once,KERNEL,selftests/vm/kernel --default)

CFLAGS ?= -O2 -g
# -Werror in CI only: a newer compiler's warning must not stop an install.
WERROR ?=
BASE_FLAGS := -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -pthread \
	-DMEMPOOL_VERSION='"$(VERSION)"' -Iuserspace/include -Iuserspace/common
COMPILE = $(CC) $(BASE_FLAGS) -Wall -Wextra $(WERROR) $(CPPFLAGS) $(CFLAGS)
CLI_PACKAGES := json-c libedit ncursesw zlib
CLI_FLAGS = $(shell pkg-config --cflags $(CLI_PACKAGES))
JOBS = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))
SUBMAKE = $(MAKE) --no-print-directory -s $(JOBS)

objects = $(patsubst %.c,build/obj/%.o,$(wildcard $(1)))
LIB_SOURCES := $(wildcard userspace/lib/*.c userspace/lib/*/*.c)
LIB_OBJECTS := $(call objects,$(LIB_SOURCES))
COMMON_OBJECTS := $(call objects,userspace/common/*.c)
CLI_OBJECTS := $(call objects,userspace/cli/*.c)
EXAMPLES := $(patsubst userspace/%.c,build/%,$(wildcard userspace/examples/*.c))

.PHONY: all library module guest run demo clean
.DELETE_ON_ERROR:
.SECONDARY:

all: library
# The preloads replace glibc's malloc, and the command's libraries are built for glibc.
ifneq ($(CROSS),musl)
all: build/lib/libmempool-malloc.so build/lib/libmempool-record.so build/bin/mempool
endif

library: build/lib/libmempool.a build/lib/libmempool.so $(EXAMPLES)

build/obj/%.o: %.c
	@mkdir -p $(@D)
	$(COMPILE) $(EXTRA_FLAGS) -fPIC -MMD -MP -c -o $@ $<

$(CLI_OBJECTS): EXTRA_FLAGS = $(CLI_FLAGS)
$(LIB_OBJECTS): EXTRA_FLAGS = -fno-semantic-interposition
# Or the compiler turns the code behind calloc() into a call of calloc().
build/obj/userspace/malloc/%.o build/obj/userspace/record/%.o: EXTRA_FLAGS = -fno-builtin

build/lib/libmempool.a: $(LIB_OBJECTS)
	@mkdir -p $(@D)
	rm -f $@
	$(AR) rcs $@ $^

# nodelete: threads run its destructors, and fork its handlers, after dlclose().
SHARED = $(CC) $(CFLAGS) $(LDFLAGS) -shared -pthread -Wl,-z,defs,-z,now,-z,nodelete

build/lib/$(SONAME): $(LIB_OBJECTS) userspace/lib/libmempool.map
	@mkdir -p $(@D)
	$(SHARED) -Wl,-soname,$(SONAME),--version-script=$(filter %.map,$^) \
		-Wl,-Bsymbolic-functions -o $@ $(filter %.o,$^)

build/lib/libmempool.so: build/lib/$(SONAME)
	ln -sf $(SONAME) $@

build/lib/libmempool-malloc.so: $(call objects,userspace/malloc/*.c) \
		$(COMMON_OBJECTS) build/lib/libmempool.a userspace/malloc/malloc.map
	$(SHARED) -Wl,--version-script=$(filter %.map,$^) -o $@ $(filter %.o %.a,$^)

build/lib/libmempool-record.so: $(call objects,userspace/record/*.c)
	@mkdir -p $(@D)
	$(SHARED) -o $@ $^

build/bin/mempool: $(CLI_OBJECTS) $(COMMON_OBJECTS) build/lib/libmempool.a
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -pthread -o $@ $^ -Wl,--as-needed \
		$(shell pkg-config --libs $(CLI_PACKAGES)) -lm

build/examples/%: build/obj/userspace/examples/%.o build/lib/libmempool.a
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -pthread -o $@ $^

# Kbuild writes beside the source, so each kernel gets a tree of links to the
# sources alone: a link to an object would be shared between kernels.
module:
	@selftests/vm/packages vm $(filter debug,$(KERNEL))
	+@kernel=$$(selftests/vm/kernel $(KERNEL)) && \
	tree=build/kmod/$(KERNEL) && mkdir -p $$tree && \
	cp -rsf "$$PWD/Kbuild" "$$PWD/kmod" "$$PWD/uapi" $$tree && \
	find $$tree -type l \( -xtype l -o ! -name '*.[ch]' ! -name Kbuild \) -delete && \
	PATH="$$kernel/root/usr/bin:$$PATH" \
	$(SUBMAKE) -C "$$kernel/build" M="$$PWD/$$tree" KCFLAGS=$(WERROR) \
		CONFIG_DEBUG_INFO_BTF_MODULES= CONFIG_DEBUG_INFO_REDUCED= \
		$(KBUILD_ARGS) modules

# What a guest needs. Its output stays off stdout, which is the command's.
guest:
	@selftests/vm/packages build vm
	+@$(SUBMAKE) module $(if $(filter arm64,$(KERNEL)),arm64,all $(filter musl,$(LIBC))) >&2

# The command reaches the guest as typed: make expands nothing in it.
unexport CMD
MAKEOVERRIDES := $(filter-out CMD=%,$(MAKEOVERRIDES))
run: export MEMPOOL_COMMAND := $(value CMD)
run: guest
	@KERNEL=$(KERNEL) selftests/vm/run "$$MEMPOOL_COMMAND"

demo: guest
	@KERNEL=$(KERNEL) selftests/vm/run build/examples/demo

clean:
	rm -rf build

include $(wildcard userspace/*/rules.mk)
-include selftests/tests.mk selftests/bench/bench.mk selftests/compat/compat.mk
-include packaging/install.mk
-include $(shell find build/obj -name '*.d' 2>/dev/null)
