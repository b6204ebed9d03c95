#!/bin/bash
# SPDX-License-Identifier: MIT
# Installing into temporary directories. "make test-install" tries the packages.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../common/tap.sh"
# shellcheck source=packaging/common.sh
. "$(dirname "$0")/../../packaging/common.sh"
forget_make
export LC_ALL=C

# A copy, because some settings relink the command.
tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT
(cd "$TOP" && cp -a --parents Makefile Kbuild docs kmod uapi userspace packaging \
	selftests/vm build/{obj,lib,bin,examples} "$tree") || exit

run_make() {
	make -s -C "$tree" "$@"
}

files() {
	find "$1" ! -type d -printf '%P\n' | sort
}

# finds_preload COMMAND DIRECTORY: recording is the use that needs no module.
finds_preload() {
	has "$("$1" record -o trace -- cat /proc/self/maps)" "$2/libmempool-record.so"
}

test_install_puts_each_file_in_its_place() {
	umask 077
	run_make install DESTDIR="$PWD/stage" PREFIX=/opt/m
	{
		echo bin/mempool
		printf 'include/%s\n' mempool.{h,hpp} mempool/{channel,ioctl,pool}.h
		(cd "$TOP/userspace" && printf '%s\n' include/mempool/cxx/*.hpp)
		printf 'lib/cmake/mempool/mempool-config%s.cmake\n' '' -version
		printf 'lib/libmempool%s\n' .a .so .so.1 -{malloc,record}.so \
			".so.$(sed -n 's/^VERSION := //p' "$TOP/Makefile")"
		echo lib/pkgconfig/libmempool.pc
		echo share/bash-completion/completions/mempool
		printf 'share/man/%s\n' man1/mempool.1 man3/libmempool.3 man4/mempool.4
		functions | sed 's|.*|share/man/man3/&.3|'
	} | sed 's|^|opt/m/|' | sort | diff -u - <(files stage)
	[ ! -L stage/opt/m/include/mempool/ioctl.h ]
	same "$(find stage ! -perm -o=r -o -xtype l)" ""
	same "$(grep -rl "$PWD" stage || true)" ""
}

test_a_warning_does_not_stop_a_users_build() {
	unset WERROR
	echo '#warning from a newer compiler' >warning.h
	cp -r "$tree"/{Makefile,uapi,userspace} .
	make -s CPPFLAGS="-include warning.h" build/obj/userspace/common/parse.o
	refuses "-Werror" make -sB CPPFLAGS="-include warning.h" WERROR=-Werror \
		build/obj/userspace/common/parse.o
}

test_uninstall_removes_its_own_files_only() {
	mkdir -p p/lib
	touch p/lib/libother.so
	run_make install PREFIX="$PWD/p"
	run_make install PREFIX="$PWD/p"
	run_make uninstall PREFIX="$PWD/p"
	same "$(files p)" lib/libother.so
	[ ! -e p/include/mempool ]
	[ ! -e p/lib/cmake/mempool ]
}

test_a_program_runs_from_a_prefix_with_pkg_config_alone() {
	local prefix="$PWD/my prefix"

	run_make install PREFIX="$prefix"
	printf '#include <mempool.h>\nint main(void) { mempool_close(0); }\n' >main.c
	PKG_CONFIG_LIBDIR=$prefix/lib/pkgconfig pkg-config --cflags --libs libmempool |
		xargs cc main.c
	./a.out
	has "$(ldd a.out)" "$prefix/lib/libmempool.so.1"
	finds_preload "$prefix/bin/mempool" "$prefix/lib"
}

# selftests/cxx has a project in C++, and an install that has moved.
test_a_c_program_builds_with_cmake_alone() {
	run_make install PREFIX="$PWD/p" INCLUDEDIR="$PWD/my & headers"
	printf '#include <mempool.h>\nint main(void) { mempool_close(0); }\n' >main.c
	cat >CMakeLists.txt <<-END
		cmake_minimum_required(VERSION 3.13)
		project(user C)
		find_package(mempool REQUIRED)
		add_executable(main main.c)
		target_link_libraries(main mempool::mempool)
	END
	cmake -B out -DCMAKE_PREFIX_PATH="$PWD/p"
	cmake --build out
	out/main
	has "$(ldd out/main)" "$PWD/p/lib/libmempool.so.1"
}

test_a_system_prefix_needs_no_run_path() {
	run_make install DESTDIR="$PWD" PREFIX=/usr
	grep -qxF "Libs: -L\${libdir} -lmempool" usr/lib/pkgconfig/libmempool.pc
}

test_installing_after_make_builds_nothing() {
	run_make
	touch before
	run_make install PREFIX="$PWD/p"
	same "$(find "$tree" -newer before)" ""
}

test_the_command_finds_its_preloads_in_another_libdir() {
	run_make LIBDIR="$PWD/lib64"
	touch before
	run_make install PREFIX="$PWD/p" LIBDIR="$PWD/lib64"
	same "$(find "$tree" -newer before)" ""
	finds_preload p/bin/mempool "$PWD/lib64"
}

test_bad_directories_are_refused() {
	refuses "PREFIX must be an absolute path" run_make install PREFIX=relative
	refuses "PREFIX must hold none of" run_make install PREFIX="$PWD/a:b"
	refuses "MANDIR must hold none of" run_make install PREFIX="$PWD/p" MANDIR="$PWD/it's"
	same "$(ls)" ""
	touch file
	refuses "cannot write" run_make install PREFIX="$PWD/file"
}

test_the_modules_files_are_staged_and_removed() {
	run_make install-dkms DESTDIR="$PWD"
	diff -r "$TOP/kmod" usr/src/mempool-*/kmod
	grep -q '^PACKAGE_VERSION="[0-9.]*"$' usr/src/mempool-*/dkms.conf
	grep -q 'GROUP="mempool", MODE="0660"' usr/lib/udev/rules.d/60-mempool.rules
	run_make uninstall-dkms DESTDIR="$PWD"
	same "$(files .)" ""
}

test_an_unpacked_archive_packs_into_the_same_bytes() {
	local archive

	archive=$(run_make dist)
	tar -xf "$tree/$archive" --strip-components=1
	[ ! -e build ]
	[ -L userspace/include/mempool/ioctl.h ]
	make -s dist
	cmp "$archive" "$tree/$archive"
}

test_the_manual_pages_format_without_warnings() {
	local page

	for page in "$TOP"/docs/man/*; do
		same "$(groff -t -man -ww -z "$page" 2>&1)" ""
	done
}

# mentions PAGE: the page has every word on standard input.
mentions() {
	local word count=0

	groff -t -man -Tascii -P-cbou -rLL=2000n "$TOP/docs/man/$1" >page
	while read -r word; do
		grep -qwF -- "$word" page || fail "$1 lacks $word"
		count=$((count + 1))
	done
	[ $count -gt 0 ]
}

test_the_manual_pages_cover_the_interfaces() {
	functions | mentions libmempool.3
	grep -ho 'MEMPOOL_IOC_[A-Z_]* _IO' "$TOP"/uapi/mempool/*.h | cut -d' ' -f1 |
		mentions mempool.4
	sed -n 's/^MODULE_PARM_DESC(\([a-z_]*\),.*/\1/p' "$TOP"/kmod/*.c | mentions mempool.4
	sed -n 's/^\tSHOW([a-z]*, \(.*\));/\1/p' "$TOP/kmod/report/proc.c" | mentions mempool.4
	sed -En 's/^(TRACE|MPOOL_CLIENT)_EVENT\(([a-z_]*).*/\2/p' "$TOP/kmod/trace.h" |
		mentions mempool.4
	grep -rhoE -- '-E[A-Z0-9]{3,}\b' "$TOP/kmod" | cut -c2- | sort -u |
		grep -vxE 'ERESTART.*|ETIME|ENOSR' | mentions mempool.4
}

run_tests "$@"
