# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Paths and helpers shared by the scripts that set up and boot a guest.

VM_DIR=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck disable=SC2034 # read by the scripts that source this file
TOP=$(cd "$VM_DIR/../.." && pwd)
CACHE=${MEMPOOL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/mempool}
# Debian keeps depmod and modprobe off an ordinary user's PATH.
PATH=$PATH:/usr/sbin:/sbin

say() {
	printf 'mempool: %s\n' "$*" >&2
}

die() {
	say "$@"
	exit 1
}

have_apt() {
	command -v apt-get >/dev/null && [ -e /etc/debian_version ]
}

# cached NAME COMMAND...: fill $CACHE/NAME once, by running COMMAND inside it.
# The stamp comes last, so an interrupted run starts again.
cached() {
	local dir=$CACHE/$1

	shift
	[ -e "$dir/.complete" ] && return
	mkdir -p "$CACHE"
	(
		flock 9
		[ -e "$dir/.complete" ] && exit
		rm -rf "$dir"
		mkdir "$dir"
		cd "$dir" || exit
		"$@" >&2
		touch .complete
	) 9>"$dir.lock"
}
