# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# What the packaging scripts share. They run from the top of the source.

# shellcheck source=selftests/vm/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/../selftests/vm/common.sh"

# The functions that the public headers declare, inline ones included.
functions() {
	sed -n '/^typedef/d; s/^[a-z][^(]*[ *]\([a-z_]*\)(.*/\1/p' \
		"$TOP"/userspace/include/{mempool.h,mempool/pool.h} | LC_ALL=C sort
}

# Keep the settings of the make that called us from reaching the next one.
forget_make() {
	unset MAKEFLAGS MAKELEVEL MFLAGS MAKEOVERRIDES DESTDIR PREFIX
}
