# SPDX-License-Identifier: MIT
# Installing and packaging. docs/install.md explains the targets.

PREFIX ?= /usr/local
BINDIR = $(PREFIX)/bin
LIBDIR = $(PREFIX)/lib
PRELOADDIR = $(LIBDIR)
INCLUDEDIR = $(PREFIX)/include
DATADIR = $(PREFIX)/share
MANDIR = $(DATADIR)/man

# quote TEXT: one word for the shell.
quote = '$(subst ','\'',$(1))'
# settings VARIABLE...: their values, as the environment of a command.
settings = $(foreach name,$(1),$(name)=$(call quote,$($(name))))
INSTALL_SETTINGS = $(call settings,VERSION SONAME DESTDIR PREFIX BINDIR LIBDIR \
	PRELOADDIR INCLUDEDIR DATADIR MANDIR)

# The command looks in ../lib by itself. Only another layout is compiled in, so
# that a build can be installed under any PREFIX as it is.
LIBDIR_STAMP := build/obj/libdir
ifneq ($(BINDIR):$(PRELOADDIR),$(PREFIX)/bin:$(PREFIX)/lib)
COMPILED_LIBDIR := $(PRELOADDIR)
build/obj/userspace/cli/launch.o: EXTRA_FLAGS += \
	-DMEMPOOL_LIBDIR=$(call quote,"$(COMPILED_LIBDIR)")
endif
ifneq ($(COMPILED_LIBDIR),$(file <$(LIBDIR_STAMP)))
.PHONY: $(LIBDIR_STAMP)
endif

build/obj/userspace/cli/launch.o: $(LIBDIR_STAMP)
$(LIBDIR_STAMP):
	@mkdir -p $(@D)
	@[ -O $(@D) ] || { echo "mempool: built for other directories: as the" \
		"owner of build/, run make with these settings first" >&2; exit 1; }
	@printf '%s\n' $(call quote,$(COMPILED_LIBDIR)) >$@

.PHONY: install uninstall install-dkms uninstall-dkms dist deb test-install abi

install: all
install uninstall:
	@$(INSTALL_SETTINGS) packaging/userspace $@

install-dkms uninstall-dkms:
	@$(call settings,VERSION DESTDIR) packaging/module $(@:-dkms=)

ARCHIVE := build/mempool-$(VERSION).tar.gz

dist:
	@packaging/dist $(ARCHIVE)

deb: dist
	@selftests/vm/packages build deb
	@packaging/deb $(ARCHIVE)

test-install: deb
	@selftests/vm/packages vm
	@KERNEL=$(KERNEL) packaging/test/run $(ARCHIVE)

# Accept the interfaces as they are now; see selftests/host/abi_test.sh.
abi: build/lib/$(SONAME)
	packaging/abi/describe library >build/libmempool.abi
	packaging/abi/describe headers >build/headers.abi
	mv build/libmempool.abi build/headers.abi packaging/abi
