#!/bin/bash
# SPDX-License-Identifier: MIT
# Which kernel is fetched, by the real apt from a made-up archive in a folder.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../common/tap.sh"
vm=$PWD/selftests/vm
suite=stable

# package NAME VERSION DEPENDS FILE...: add one to $suite. Each file holds its name.
package() {
	local name=$1 version=$2 depends=$3 file

	shift 3
	mkdir -p "archive/pool/$suite" tree/DEBIAN
	chmod 755 tree/DEBIAN
	printf '%s\n' "Package: $name" "Version: $version" "Architecture: amd64" \
		"Maintainer: test" "Description: test" "Source: linux" \
		${depends:+"Depends: $depends"} >tree/DEBIAN/control
	for file; do
		mkdir -p "tree/${file%/*}"
		echo "$name" >"tree/$file"
	done
	dpkg-deb -Z none -b tree "archive/pool/$suite/${name}_$version.deb" >/dev/null
	file=pool/$suite/${name}_$version.deb
	printf '%s\n' "$(cat tree/DEBIAN/control)" "Filename: $file" \
		"Size: $(stat -c %s "archive/$file")" \
		"SHA256: $(sha256sum <"archive/$file" | cut -c -64)" '' >>"$suite.list"
	rm -r tree
}

# headers VERSION: all of that release but its image.
headers() {
	package "linux-headers-$1-amd64" "$1" \
		"linux-headers-$1-common (= $1), linux-kbuild-$1, gcc-12" \
		"usr/src/linux-headers-$1-amd64/Makefile"
	package "linux-headers-$1-common" "$1" ''
	package "linux-kbuild-$1" "$1" ''
}

# image VERSION [-unsigned]
image() {
	package "linux-image-$1-amd64${2:-}" "$1" '' "boot/vmlinuz-$1-amd64" \
		"lib/modules/$1-amd64/kernel/drivers/none"
}

release() {
	headers "$1"
	image "$1"
}

# source_tree FILE: a tarball with what the project takes from the kernel's source.
source_tree() {
	mkdir -p linux/{scripts,tools/{include,arch/x86,lib,testing/selftests}}
	touch linux/scripts/{checkpatch.pl,kernel-doc,spelling.txt,const_structs.checkpatch} \
		linux/tools/{lib/rbtree.c,testing/selftests/{kselftest.h,run_kselftest.sh}}
	mkdir -p "${1%/*}"
	tar -caf "$1" linux
}

# Write the archive's lists, and make it apt's only source.
publish() {
	local list dir index

	for list in *.list; do
		dir=archive/dists/${list%.list}
		mkdir -p "$dir"/main/{binary-amd64,source}
		cp "$list" "$dir/main/binary-amd64/Packages"
		cat sources.index >"$dir/main/source/Sources" 2>/dev/null || true
		printf '%s\n' "Origin: ${origin:-Debian}" "Label: ${origin:-Debian}" \
			"Suite: ${list%.list}" "Date: $(date -Ru)" "Components: main" \
			"Architectures: amd64" SHA256: >"$dir/Release"
		for index in main/{binary-amd64/Packages,source/Sources}; do
			echo " $(sha256sum <"$dir/$index" | cut -c -64)" \
				"$(stat -c %s "$dir/$index") $index" >>"$dir/Release"
		done
	done
	mkdir -p etc/{apt.conf.d,sources.list.d,preferences.d}
	echo "deb copy:$PWD/archive stable main" >etc/sources.list
	printf '%s\n' "Dir::Etc \"$PWD/etc\";" 'APT::Get::AllowUnauthenticated "1";' \
		'Acquire::AllowInsecureRepositories "1";' >etc/apt.conf
}

kernel() {
	[ -d etc ] || publish
	APT_CONFIG=$PWD/etc/apt.conf MEMPOOL_CACHE=$PWD/cache "$vm/kernel" "$@"
}

# boots NAME PACKAGE: that kernel's image comes from PACKAGE.
boots() {
	local dir

	dir=$(kernel "$1")
	same "$(cat "$dir/vmlinuz")" "$2"
	same "$(cat "$dir/build/Makefile")" "linux-headers-$(cat "$dir/release")"
}

test_the_newest_release_of_the_series_is_taken() {
	release 6.1.9
	release 6.1.10
	release 6.12.1
	package linux-headers-6.1-amd64 6.1.11 linux-headers-6.1.10-amd64
	boots 6.1 linux-image-6.1.10-amd64
	[ -e "$(kernel headers-6.1)/build/Makefile" ]
}

test_a_release_without_an_image_is_passed_over() {
	release 6.12.1
	headers 6.12.2
	boots 6.12 linux-image-6.12.1-amd64
}

test_an_unsigned_image_serves() {
	release 6.12.1
	headers 6.12.2
	image 6.12.2 -unsigned
	boots 6.12 linux-image-6.12.2-amd64-unsigned
}

test_an_image_that_fails_to_download_gives_way_to_the_unsigned_one() {
	release 6.12.2
	image 6.12.2 -unsigned
	rm archive/pool/*/linux-image-6.12.2-amd64_*
	boots 6.12 linux-image-6.12.2-amd64-unsigned
}

test_a_release_with_any_part_missing_or_damaged_is_passed_over() {
	release 6.12.1
	release 6.12.2
	release 6.12.3
	rm archive/pool/*/linux-kbuild-6.12.3_*
	echo damaged >archive/pool/stable/linux-headers-6.12.2-common_6.12.2.deb
	boots 6.12 linux-image-6.12.1-amd64
	same "$(ls cache/6.12/root/usr/src)" linux-headers-6.12.1-amd64
}

test_when_nothing_serves_it_says_what_is_missing_and_works_later() {
	release 6.12.1
	mv archive/pool/stable/linux-kbuild-* .
	refuses "linux-kbuild-6.12.1 could not be downloaded" kernel 6.12
	refuses "try again later" kernel 6.12
	mv linux-kbuild-* archive/pool/stable
	boots 6.12 linux-image-6.12.1-amd64
}

test_the_machines_own_hooks_are_not_run() {
	release 6.12.1
	publish
	echo "APT::Update::Post-Invoke { \"touch $PWD/hooked\"; };" >>etc/apt.conf
	same "$(kernel --default)" 6.12
	[ ! -e hooked ]
}

test_the_source_falls_back_to_an_older_version() {
	release 6.12.1
	source_tree tree/usr/src/linux-source-6.12.tar.xz
	package linux-source-6.12 6.12.1 ''
	package linux-source-6.12 6.12.2 ''
	rm archive/pool/*/linux-source-6.12_6.12.2.deb
	[ -e "$(kernel tools)/tools/lib/rbtree.c" ]
}

test_the_newest_kernel_comes_from_any_suite_with_its_compiler() {
	release 6.12.1
	suite=unstable
	release 7.2.1
	package gcc-12 1 '' usr/bin/gcc-12
	suite=experimental
	headers 7.10.1
	package linux-binary-7.10.1-amd64 7.10.1 '' usr/lib/modules/7.10.1-amd64/vmlinuz
	package linux-modules-7.10.1-amd64 7.10.1 '' \
		usr/lib/modules/7.10.1-amd64/kernel/drivers/none
	boots newest linux-binary-7.10.1-amd64
	[ -e cache/newest/root/usr/bin/gcc-12 ]
	same "$(kernel --default) / $(kernel --others | xargs)" "6.12 / 7.2 7.10"
	refuses "they have Linux 6.12 7.2 7.10" kernel 6.5
}

test_an_old_kernel_does_not_pass_for_the_newest() {
	release 6.12.1
	refuses "'unstable' cannot be had" kernel newest
}

test_ubuntus_names_serve() {
	local origin=Ubuntu release=6.8.0-50-generic tarball=linux_6.11.0.orig.tar.gz

	package linux-headers-$release 6.8.0-50.51 linux-headers-6.8.0-50 \
		usr/src/linux-headers-$release/Makefile
	package linux-headers-6.8.0-50 6.8.0-50.51 ''
	package linux-image-unsigned-$release 6.8.0-50.51 '' boot/vmlinuz-$release
	package linux-modules-$release 6.8.0-50.51 '' lib/modules/$release/kernel/drivers/none
	package linux-headers-6.11.0-17-generic 6.11.0-17.17 ''
	source_tree archive/pool/$tarball
	printf '%s\n' "Package: linux" "Version: 6.11.0-17.17" "Directory: pool" \
		Checksums-Sha256: " $(sha256sum <archive/pool/$tarball | cut -c -64) $(
			stat -c %s archive/pool/$tarball) $tarball" >sources.index

	same "$(kernel --own | xargs)" "6.8 6.11"
	boots 6.8 linux-image-unsigned-$release
	[ -e "$(kernel tools)/tools/lib/rbtree.c" ]
	refuses "none of this machine's package sources is Debian's" kernel newest
}

run_tests "$@"
