#!/bin/bash
# SPDX-License-Identifier: MIT
# What programs that are already built rely on. After adding to an interface,
# run "make abi"; nothing that it has recorded may change or go.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../common/tap.sh"
# shellcheck source=packaging/common.sh
. "$(dirname "$0")/../../packaging/common.sh"

abi=$TOP/packaging/abi
lib=$TOP/build/lib
export LC_ALL=C

# exports [NM-OPTION...] FILE
exports() {
	nm --defined-only --extern-only "$@" | awk 'NF == 3 && $2 != "A" { print $3 }' | sort
}

# holds BITS FILE
holds() {
	cc "-m$1" -fsyntax-only -I"$TOP/userspace/include" -include "$abi/fixed.h" -x c "$2"
}

# compare DESCRIPTION: with a fresh one, so that both leave out the same types.
compare() {
	"$abi/describe" library >now.abi
	grep -q '<function-decl' now.abi || fail "build the library with -g"
	abidiff --no-default-suppression "$1" now.abi
}

test_the_library_matches_its_description() {
	compare "$abi/libmempool.abi"
}

test_a_changed_structure_would_be_noticed() {
	sed "/<class-decl name='mempool_message'/s/size-in-bits='[0-9]*'/size-in-bits='512'/" \
		"$abi/libmempool.abi" >changed.abi
	refuses mempool_message compare changed.abi
}

test_the_description_holds_no_path_and_no_private_type() {
	same "$(grep -E "path='/|name='(size_class|cache|run)'" "$abi/libmempool.abi" || true)" ""
}

test_numbers_sizes_and_offsets_are_fixed_for_64_bits() {
	holds 64 "$abi/headers.abi"
}

test_numbers_sizes_and_offsets_are_the_same_for_32_bits() {
	holds 32 "$abi/headers.abi"
}

test_a_changed_number_would_be_noticed() {
	sed 's/^FIXED(MEMPOOL_IOC_FREE, /&1 + /' "$abi/headers.abi" >changed.abi
	refuses MEMPOOL_IOC_FREE holds 32 changed.abi
}

test_every_constant_and_field_is_recorded() {
	"$abi/describe" headers | diff -u "$abi/headers.abi" -
}

test_a_message_keeps_its_layout_for_32_bits() {
	cat >message.abi <<-'END'
		FIXED(SIZE(mempool_message), 40);
		FIXED(OFFSET(mempool_message, block), 0);
		FIXED(OFFSET(mempool_message, size), 4);
		FIXED(OFFSET(mempool_message, client), 8);
		FIXED(OFFSET(mempool_message, tag), 16);
		FIXED(OFFSET(mempool_message, state), 24);
	END
	holds 32 message.abi
}

test_the_library_exports_the_declared_functions_with_versions() {
	diff -u <(functions | grep ^mempool_) \
		<(exports -D "$lib/libmempool.so" | sed 's/@@MEMPOOL_1\.[0-9]*$//; t; s/$/ (no version)/' | sort)
	has "$(readelf -d "$lib/libmempool.so")" "soname: [libmempool.so.1]"
}

test_the_static_library_takes_no_name_outside_its_prefix() {
	exports "$lib/libmempool.a" >names
	grep -qx mempool_open names
	same "$(grep -v ^mempool_ names || true)" ""
}

test_the_preloads_export_only_what_they_replace() {
	local name

	# With those of C23, which an older glibc lacks.
	{
		exports -D "$(cc -print-file-name=libc.so.6)"
		printf '%s\n' free_sized free_aligned_sized
	} | sed 's/@.*//' | sort -u >libc
	for name in malloc record; do
		exports -D "$lib/libmempool-$name.so" >names
		grep -qx malloc names
		same "$(comm -23 names libc)" ""
	done
}

test_each_header_compiles_alone_as_c99_and_as_cxx() {
	local header compiler

	for header in mempool.h mempool/ioctl.h mempool/pool.h; do
		for compiler in "cc -x c -std=c99" "c++ -x c++ -std=c++11" "c++ -x c++ -std=c++20"; do
			printf '#include <%s>\n' $header $header |
				$compiler -pedantic -Wall -Wextra -Werror -fsyntax-only \
					-I"$TOP/userspace/include" -
		done
	done
}

test_the_classic_names_are_free_without_their_header() {
	{
		echo '#include <mempool.h>'
		functions | sed -n '/^mempool_/!s/.*/int &;/p'
	} >program.c
	grep -q palloc program.c
	cc -fsyntax-only -I"$TOP/userspace/include" program.c
}

run_tests "$@"
