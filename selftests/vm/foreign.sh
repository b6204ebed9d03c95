# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Compilers and programs that are not this machine's. They are unpacked into the
# current folder: installing them would upgrade libc, or remove gcc-multilib.

# What an arm64 guest has in /usr, which is also what its programs link against.
# ~E is apt's word for the essential packages. A change here fetches a new root.
GUEST_PACKAGES="~E busybox-static kmod mawk mount procps gcc
	bubblewrap git make man-db perl python3 sqlite3 stress-ng tmux
	libc6-dev libedit-dev libjson-c-dev libncurses-dev liburing-dev zlib1g-dev"

# Put a script in the place of each x86-64 program in root, which runs it with the
# loader and the libraries that were unpacked beside it.
use_own_loader() {
	local libraries=usr/lib/x86_64-linux-gnu file

	while read -r file; do
		[[ $(LC_ALL=C readelf -l "$file" 2>/dev/null) == *interpreter:*x86-64* ]] ||
			continue
		mv "$file" "$file.elf"
		cat >"$file" <<-END
			#!/bin/sh
			self=\$(readlink -f "\$0")
			lib=\${self%/*}/$(realpath --relative-to="${file%/*}" "root/$libraries")
			exec "\$lib/ld-linux-x86-64.so.2" --library-path "\$lib" \\
			    --argv0 "\$self" "\$self.elf" "\$@"
		END
		chmod +x "$file"
	done < <(find root/usr/{bin,lib,libexec} -type f -perm -u+x ! -name '*.so*' \
		! -name '*.elf' 2>/dev/null)
}

# fetch_compiler NAME...: into root, with all that they need. A cross compiler
# takes the C library from the guest's root, so its own copy stays out.
fetch_compiler() {
	local names

	say "downloading $*"
	names=$(closure "$@" | grep -vE '^(libc6|libc6-dev|linux-libc-dev)-arm64-cross$') ||
		return
	# shellcheck disable=SC2086 # a list of names
	download $names && unpack root && use_own_loader
}

# An arm64 system, in the current folder.
fetch_arm64_root() {
	local names link

	use_lists arm64
	apt_options+=(-o APT::Architecture=arm64 -o APT::Architectures=arm64
		-o Dir::Cache::pkgcache=arm64.bin)
	say "downloading the arm64 guest's programs into $PWD"
	# shellcheck disable=SC2086 # lists of names
	if ! { names=$(closure $GUEST_PACKAGES) && download $names; }; then
		die "the arm64 guest's programs cannot be had. $LATER"
	fi
	unpack .
	# The linker follows them on the host.
	while read -r link; do
		[[ $(readlink "$link") == /etc/* ]] || ln -sfrT ".$(readlink "$link")" "$link"
	done < <(find usr/lib -type l -lname '/*')
	# Installing would have made these.
	ln -sf mawk usr/bin/awk
	ln -sf gcc usr/bin/cc
}
