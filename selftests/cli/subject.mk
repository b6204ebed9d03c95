# SPDX-License-Identifier: MIT
# A program that takes no preloaded library.
GUEST_HELPERS += cli_static

$(SUITE)/cli_static: selftests/cli/static.c
	@mkdir -p $(@D)
	$(TEST_COMPILE) -static -o $@ $<
