# SPDX-License-Identifier: MIT
# The Python package, in build/python.

PYTHON ?= /usr/bin/python3
# The package carries the library with it, unless this names the shared one.
PYTHON_LIBRARY ?= build/lib/libmempool.a
PYTHON_INCLUDE = $(call once,PYTHON_INCLUDE,$(PYTHON) -c \
	'import sysconfig; print(sysconfig.get_path("include"))')
PYTHON_OBJECTS := $(call objects,userspace/python/core/*.c)
PYTHON_PACKAGE := build/python/mempool/_core.abi3.so \
	$(patsubst userspace/%,build/%,$(wildcard userspace/python/mempool/*.*))

.PHONY: python python-package

python:
	@selftests/vm/packages python
	+@$(SUBMAKE) python-package

# A guest cannot write the bytecode, and would compile it at every start.
python-package: $(PYTHON_PACKAGE)
	$(PYTHON) -m compileall -q build/python

$(PYTHON_OBJECTS): EXTRA_FLAGS = -isystem $(PYTHON_INCLUDE)

# nodelete, as for the library. The interpreter supplies Python's own symbols.
build/python/mempool/_core.abi3.so: $(PYTHON_OBJECTS) build/obj/userspace/common/parse.o \
		$(PYTHON_LIBRARY) userspace/python/core/core.map
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -shared -pthread -Wl,-z,now,-z,nodelete \
		-Wl,--version-script=$(filter %.map,$^) -o $@ $(filter-out %.map,$^)

build/python/%: userspace/python/%
	install -D -m 644 $< $@
