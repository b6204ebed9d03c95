# SPDX-License-Identifier: MIT
# The Python package's tests. Only the machine's own guests have an interpreter.
ifeq ($(CROSS),)
GUEST_TESTS += python_test.sh
endif

$(SUITE)/python_test.sh: selftests/python/python_test.sh $(SUITE)/python_peer \
		$(SUITE)/python-installs | python-package
	install -D -m 755 $< $@

$(SUITE)/python_peer: selftests/python/peer.c $(TEST_HEADERS) build/lib/libmempool.a
	@mkdir -p $(@D)
	$(TEST_COMPILE) -o $@ $(filter %.c %.a,$^)

$(SUITE)/python-installs: selftests/python/install pyproject.toml setup.py MANIFEST.in \
		$(wildcard userspace/python/*/*.*) $(LIB_SOURCES)
	PYTHON=$(PYTHON) $< $@
