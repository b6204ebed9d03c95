# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Choosing a release of a packaged kernel, and unpacking it into the current folder.

# The plain x86-64 kernel, as Debian and Ubuntu call it.
X86='(amd64|generic)'

# headers FLAVOUR: the headers packages of that flavour, from Linux 6.1 on.
headers() {
	apt_cache pkgnames linux-headers- |
		grep -E "^linux-headers-(6\.[1-9]|[7-9]\.|[1-9][0-9]+\.)(.*[0-9])?-$1\$" || true
}

# The series that the lists have, such as 6.12, the oldest first.
listed_series() {
	headers "$X86" | sed -E 's/^linux-headers-([0-9]+\.[0-9]+).*/\1/' | sort -Vu
}

# in_series SERIES: of the headers packages on stdin, those of that series.
in_series() {
	grep -E "^linux-headers-${1//./\\.}[.+-]" || true
}

# of_version VERSION NAME...: NAME=VERSION for each that is listed. Signing may
# have added to the version.
of_version() {
	local version=$1 name

	shift
	for name; do
		offers "$name" | awk -v name="$name" -v version="$version" \
			'index($1, version) == 1 && !found++ { print name "=" $1 }'
	done
}

# download_image RELEASE VERSION: the signed image is published last, and the
# unsigned one boots as well. Some releases keep their modules apart.
download_image() {
	local image

	for image in $(of_version "$2" linux-binary{,-unsigned}"-$1$arch" \
		"linux-image-$1"{,-unsigned}"$arch" "linux-image-unsigned-$1$arch"); do
		# shellcheck disable=SC2046 # one name or none
		download "$image" $(of_version "$2" "linux-modules-$1$arch") && return
		rm -f linux-{binary,image}-*.deb
	done
	say "Linux $1 has no image, signed or unsigned, that can be had"
	return 1
}

# Make what was unpacked into root bootable.
prepare_image() {
	local modules=root/lib/modules/$1 image

	image=$(find root/boot "$modules" -maxdepth 1 -name 'vmlinuz*' -print -quit 2>/dev/null)
	[[ -n $image && -d $modules/kernel ]] || {
		say "the packages of Linux $1 lack its image or its modules"
		return 1
	}
	ln -s "$image" vmlinuz
	# No guest loads these, and depmod would decompress each.
	rm -rf "$modules"/kernel/sound
	find "$modules"/kernel/drivers -mindepth 1 -maxdepth 1 \
		! -name virtio ! -name char ! -name block -exec rm -r {} +
	depmod -b root "$1"
}

# try_release HEADERS VERSION SUITE: fails unless every part of it can be had.
try_release() {
	local release=${1#linux-headers-} needs parts kbuild gcc

	needs=$(depends "$1$arch=$2")
	mapfile -t parts < <(grep -E '^linux-(base|.*headers)-[0-9]' <<<"$needs" |
		sed -E "s/^linux-base[^=]*/&$arch/")
	kbuild=$(grep '^linux-kbuild-' <<<"$needs")
	gcc=$(grep -oE 'gcc-[0-9]+' <<<"$needs" | sed 1!d)

	say "downloading Linux $release into $PWD"
	# shellcheck disable=SC2086 # one name or none
	download "$1$arch=$2" "${parts[@]}" $kbuild || return
	[ "$want" = headers ] || download_image "$release" "$2" || return
	unpack root || return
	[ "$want" = headers ] || prepare_image "$release" || return

	if [ -n "$arch" ]; then
		fetch_compiler {"$gcc","g++${gcc#gcc}"}-aarch64-linux-gnu "$kbuild" || return
		ln -s "aarch64-linux-gnu-$gcc" root/usr/bin/aarch64-linux-gnu-gcc
		ln -s "aarch64-linux-gnu-g++${gcc#gcc}" root/usr/bin/aarch64-linux-gnu-g++
	elif [ "$lists" = debian ]; then
		(use_suite "$3" && fetch_compiler "$gcc" "$kbuild") || return
		rm -f sources.list*
	fi

	ln -s "root/usr/src/$1" build
	echo "$release" >release
	# Debian's makefile names folders by their installed paths.
	# shellcheck disable=SC2016 # make expands this
	! grep -q "^include /usr/src/" build/Makefile ||
		sed -i -e 's/^KBUILD_OUTPUT=/KBUILD_OUTPUT:=/' \
			-e 's|/usr/src/|$(dir $(lastword $(MAKEFILE_LIST)))../|' build/Makefile
}

# fetch_release kernel|headers SERIES|newest|arm64: the newest release that serves.
fetch_release() {
	local want=$1 name=$2 lists=own arch='' candidates version package suite

	case $name in
	arm64) lists=arm64 arch=:arm64 ;;
	newest) lists=debian ;;
	*)
		use_lists own
		[ -n "$(headers "$X86" | in_series "$name")" ] || lists=debian
		;;
	esac
	use_lists $lists
	case $name in
	arm64) candidates=$(headers arm64-16k | sed "s/\$/$arch/") ;;
	newest) candidates=$(headers "$X86") ;;
	*) candidates=$(headers "$X86" | in_series "$name") ;;
	esac
	[ -n "$candidates" ] || die "the package sources have no kernel for '$name';" \
		"for x86-64 they have Linux $(listed_series | xargs)"

	# shellcheck disable=SC2086 # a list of names
	while read -r -u 3 version package suite; do
		# One that only stands for another, such as linux-headers-6.12-amd64.
		depends "$package=$version" | grep -E "^linux-headers-[^=]*-($X86|16k)" >/dev/null &&
			continue
		try_release "${package%:*}" "$version" "$suite" && return
		say "passing over $package $version"
		find . -mindepth 1 -delete
	done 3< <(offers $candidates)
	die "no kernel for '$name' has all its packages; the lines above name those" \
		"that are missing. $LATER"
}
