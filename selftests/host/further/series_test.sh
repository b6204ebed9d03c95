#!/bin/bash
# SPDX-License-Identifier: MIT
# The module compiles against each series of Linux, from 6.1 on, that is on offer.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../../common/tap.sh"
# shellcheck source=packaging/common.sh
. "$(dirname "$0")/../../../packaging/common.sh"
forget_make

own=$("$VM_DIR/kernel" --own) && others=$("$VM_DIR/kernel" --others) &&
	newest=$(cat "$("$VM_DIR/kernel" newest)/release") || exit

# compiles KERNEL
compiles() {
	make -s -C "$TOP" module KERNEL="$1"
	has "$(modinfo -F vermagic "$TOP/build/kmod/$1/mempool.ko")" \
		"$(cat "$("$VM_DIR/kernel" "$1")/release") "
}

# A kernel that guests boot is in the cache anyway. Of the rest, headers are enough.
for series in $own $others; do
	if [[ $newest == "$series"[.+-]* ]]; then
		kernel=newest
	elif [[ $series == "${own%%$'\n'*}" || $series == "${own##*$'\n'}" ]]; then
		kernel=$series
	else
		kernel=headers-$series
	fi
	eval "test_the_module_compiles_against_$series() { compiles $kernel; }"
done

test_a_backport_is_noticed() {
	local kernel

	kernel=$("$VM_DIR/kernel" 6.1)
	cp -r "$TOP"/{Kbuild,kmod,uapi} .
	cat >backport.h <<-END
		struct vm_area_struct;
		void vm_flags_set(struct vm_area_struct *vma, unsigned long flags);
	END
	PATH=$kernel/root/usr/bin:$PATH make -s -C "$kernel/build" M="$PWD" \
		KCFLAGS="-include $PWD/backport.h" kmod/main.o
	has "$(cat kmod/probed.h)" MPOOL_HAVE_VM_FLAGS_SET
	same "$(grep MPOOL_HAVE_REPLACE_PAGE_CACHE_FOLIO kmod/probed.h || true)" ""
}

test_nothing_goes_by_a_version_number() {
	same "$(grep -rlE 'LINUX_VERSION|KERNEL_VERSION' "$TOP"/{Kbuild,kmod} || true)" ""
}

run_tests "$@"
