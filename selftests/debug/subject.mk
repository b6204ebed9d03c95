# SPDX-License-Identifier: MIT
# AddressSanitizer and valgrind, each with the library as it is always built.

ifeq ($(CROSS),)
GUEST_TESTS += debuggers_test.sh
endif
vpath %.sh selftests/debug

MISTAKES := $(addprefix $(SUITE)/mistakes,_plain _gcc_asan _clang_asan)
$(SUITE)/debuggers_test.sh: | $(MISTAKES)

MISTAKES_FLAGS = $(BASE_FLAGS) -gdwarf-4 -Wall $(WERROR) -Iselftests/common -o $@ $<
$(MISTAKES): selftests/debug/mistakes.c $(TEST_HEADERS) build/lib/libmempool.a \
	build/lib/libmempool.so

$(SUITE)/mistakes_plain:
	@mkdir -p $(@D)
	$(CC) $(MISTAKES_FLAGS) build/lib/libmempool.a

$(SUITE)/mistakes_gcc_asan:
	@mkdir -p $(@D)
	gcc $(MISTAKES_FLAGS) -fsanitize=address -Lbuild/lib -lmempool \
		'-Wl,-rpath,$$ORIGIN/../../lib'

$(SUITE)/mistakes_clang_asan:
	@mkdir -p $(@D)
	clang $(MISTAKES_FLAGS) -fsanitize=address build/lib/libmempool.a
