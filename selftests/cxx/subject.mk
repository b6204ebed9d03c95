# SPDX-License-Identifier: MIT
# The tests of <mempool.hpp> and of the CMake package. They need the machine's own
# compilers, so the other architectures and C libraries go without.

ifeq ($(CROSS),)
GUEST_TESTS += cxx_gcc_test cxx_clang_test cmake_test.sh
endif
vpath %.sh selftests/cxx

CXX_HEADERS := userspace/include/mempool.hpp $(wildcard userspace/include/mempool/cxx/*)
CXX_TEST_FILES := $(wildcard selftests/cxx/*.hpp) $(CXX_HEADERS) $(TEST_HEADERS) \
	build/lib/libmempool.so
# Not optimized, which would double the time to build them.
CXX_TEST_FLAGS = -Wall -Wextra -Wshadow $(WERROR) -D_GLIBCXX_ASSERTIONS -pthread \
	-Iuserspace/include -Iselftests/common -o $@ $< \
	-Lbuild/lib -lmempool '-Wl,-rpath,$$ORIGIN/../../lib'

$(SUITE)/cxx_gcc_test: selftests/cxx/cxx_test.cpp $(CXX_TEST_FILES)
	@mkdir -p $(@D)
	g++ -std=c++17 $(CXX_TEST_FLAGS) -ldl

$(SUITE)/cxx_clang_test: selftests/cxx/cxx_test.cpp $(CXX_TEST_FILES)
	@mkdir -p $(@D)
	clang++ -std=c++20 $(CXX_TEST_FLAGS) -ldl

$(SUITE)/cxx_plugin.so: selftests/cxx/plugin.cpp $(CXX_TEST_FILES)
	@mkdir -p $(@D)
	clang++ -std=c++17 -shared -fPIC -fvisibility=hidden -fno-rtti $(CXX_TEST_FLAGS)

# What they start or load.
$(SUITE)/cxx_gcc_test: | $(SUITE)/cxx_clang_test
$(SUITE)/cxx_clang_test: | $(SUITE)/cxx_plugin.so

$(SUITE)/cmake_test.sh: | $(SUITE)/cmake
$(SUITE)/cmake: selftests/cxx/build-project $(wildcard selftests/cxx/project/* packaging/cmake/*) \
		packaging/userspace $(CXX_TEST_FILES) | all
	$(INSTALL_SETTINGS) $< $@
