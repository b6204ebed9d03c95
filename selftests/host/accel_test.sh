#!/bin/bash
# SPDX-License-Identifier: MIT
# The choice between KVM and emulation, against a QEMU that plays each kind of host.
# shellcheck source=selftests/common/tap.sh
. "$(dirname "$0")/../common/tap.sh"
vm=$PWD/selftests/vm
unset ACCEL
export KERNEL=6.12

BOOTS='echo "Kernel panic - not syncing: VFS: Unable to mount root fs"'

# qemu_does SCRIPT: a checkout and a cache of our own, and that for a QEMU.
qemu_does() {
	mkdir -p bin selftests cache/6.12
	cp -r "$vm" selftests
	touch cache/6.12/.complete
	printf '#!/bin/sh\necho >>"%s/boots"\n%s\n' "$PWD" "$1" >bin/qemu-system-x86_64
	chmod +x bin/qemu-system-x86_64
}

accel() {
	PATH=$PWD/bin:$PATH MEMPOOL_CACHE=$PWD/cache selftests/vm/accel
}

test_a_kvm_that_boots_is_used_and_tried_once() {
	qemu_does "$BOOTS"
	same "$(accel) $(accel)" "kvm kvm"
	same "$(wc -l <boots)" 1
}

test_a_kvm_that_stalls_gives_way_to_emulation() {
	qemu_does 'echo "KVM internal error. Suberror: 1" >&2; exec sleep 600'
	same "$(accel 2>said) $(accel)" "tcg tcg"
	has "$(cat said)" "guests are emulated"
	same "$(wc -l <boots)" 1
}

test_a_kvm_that_resets_the_guest_gives_way_to_emulation() {
	qemu_does 'exit 0'
	same "$(accel)" tcg
}

test_a_missing_kvm_is_passed_over_quietly_until_it_appears() {
	qemu_does 'echo "failed to initialize kvm" >&2; exit 1'
	same "$(accel 2>&1)" tcg
	qemu_does "$BOOTS"
	same "$(accel)" kvm
}

test_an_answer_from_another_boot_is_not_trusted() {
	qemu_does 'exit 0'
	mkdir build
	echo "00000000-0000-0000-0000-000000000000 kvm" >build/accel
	same "$(accel)" tcg
}

test_the_user_can_choose() {
	qemu_does "$BOOTS"
	same "$(ACCEL=tcg accel) $(ACCEL=kvm accel)" "tcg kvm"
	ACCEL=fast refuses "choose kvm or tcg" accel
	[ ! -e boots ]
}

run_tests "$@"
