#!/bin/bash
# SPDX-License-Identifier: MIT
# The real DKMS builds what "make install-dkms" gives it, in folders of the test's.
# Nothing is installed or loaded: "make test-install" does that, in a guest.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../../common/tap.sh"
# shellcheck source=packaging/common.sh
. "$(dirname "$0")/../../../packaging/common.sh"
# shellcheck source=selftests/vm/archive.sh
. "$VM_DIR/archive.sh"
forget_make

fetch_dkms() {
	use_lists own
	download dkms || die "dkms cannot be had. $LATER"
	unpack root
}

cached dkms fetch_dkms
kernel=$("$VM_DIR/kernel" "$("$VM_DIR/kernel" --own | sed 1!d)") || exit
release=$(cat "$kernel/release")

# build_for RELEASE: on a machine that runs a kernel for which it has no headers.
build_for() {
	mkdir bin tree modules
	# shellcheck disable=SC2016 # the script expands these
	printf '#!/bin/sh\n[ "$*" = -r ] && echo 99.0.0 || exec %s "$@"\n' \
		"$(command -v uname)" >bin/uname
	chmod +x bin/uname
	make -s -C "$TOP" install-dkms DESTDIR="$PWD"
	# With a program to sign with, DKMS would make a key in /var.
	PATH=$PWD/bin:$PATH sign_file=/nonexistent "$CACHE/dkms/root/usr/sbin/dkms" build \
		"mempool/$(sed -n 's/^VERSION := //p' "$TOP/Makefile")" -k "$1" \
		--kernelsourcedir "$kernel/build" --sourcetree "$PWD/usr/src" \
		--dkmstree "$PWD/tree" --installtree "$PWD/modules"
}

test_dkms_builds_for_the_kernel_that_it_is_asked_for() {
	build_for "$release" || fail "$(find tree -name make.log -exec cat {} +)"
	has "$(modinfo -F vermagic tree/mempool/*/"$release"/*/module/mempool.ko*)" "$release "
}

test_dkms_passes_over_a_kernel_that_is_too_old() {
	refuses BUILD_EXCLUSIVE build_for 5.15.0-1-amd64
}

run_tests "$@"
