# SPDX-License-Identifier: MIT
# The guard for earlier releases. selftests/compat/run says what it checks.

.PHONY: test-compat

build/compat/newer_test: selftests/compat/newer_test.c $(TEST_HEADERS) build/lib/libmempool.a
	@mkdir -p $(@D)
	$(TEST_COMPILE) -o $@ $(filter %.c %.a,$^)

test-compat:
	+@KERNEL=$(KERNEL) BUILD_WITH='$(SUBMAKE)' selftests/compat/run $(PARTS)
