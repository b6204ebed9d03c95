# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Packages from the machine's own sources, through lists of our own: those are
# fresh and need no root. Nothing here installs anything.
#
# A list may name a package that the server lacks, and the packages of one release
# appear at different times. So whoever fetches has a second choice ready.

# The suites of Debian that hold kernels, by names that outlast a release.
SUITES="oldstable stable stable-backports testing unstable experimental"
LATER="See what 'apt-get update' says, or try again later: the sources may be in the"
LATER+=" middle of an update. Or name another machine's cache in MEMPOOL_CACHE."
declare -A refreshed

apt_get() {
	apt-get -qq "${apt_options[@]}" "$@"
}

apt_cache() {
	apt-cache "${apt_options[@]}" "$@" 2>/dev/null
}

# own_sources [PATTERN...]: "URI SUITE COMPONENT" of each source in the lists.
own_sources() {
	# shellcheck disable=SC2016 # apt expands these
	apt_get indextargets --format '$(REPO_URI) $(RELEASE) $(COMPONENT)' \
		'Identifier: Packages' "$@"
}

# use_sources FILE: read FILE in the place of the machine's list of sources.
use_sources() {
	apt_options+=(-o "Dir::Etc::SourceList=$1" -o Dir::Etc::SourceParts=/dev/null
		-o "Dir::Cache::pkgcache=$1.bin")
}

# use_lists own|arm64|source|debian: the machine's sources for x86-64, for arm64
# too, or for source packages; or every suite of its Debian server.
use_lists() {
	local dir=$CACHE/apt-$1 sources='' server suite

	have_apt || die "the guest's kernels come from Debian's or Ubuntu's packages:" \
		"fill a cache on one of those and name it in MEMPOOL_CACHE"
	case $1 in
	own) dir=$CACHE/apt ;;
	source)
		use_lists own
		sources=$(own_sources 'Component: main' | sed 's/^/deb-src /')
		;;
	debian)
		use_lists own
		server=$(own_sources 'Origin: Debian' 'Label: Debian' | sed 's/ .*//; 1!d')
		[ -n "$server" ] || die "that kernel comes from Debian's other suites," \
			"and none of this machine's package sources is Debian's"
		sources=$(for suite in $SUITES; do echo "deb $server $suite main"; done)
		;;
	esac

	mkdir -p "$dir/lists/partial" "$dir/archives/partial"
	apt_options=(-c "$VM_DIR/apt.conf" -o "Dir::State::Lists=$dir/lists"
		-o "Dir::Cache=$dir" -o "APT::Sandbox::User=$(id -un)"
		-o "APT::Architectures=amd64$([ "$1" != arm64 ] || echo ,arm64)")
	[ -z "$sources" ] || use_sources "$dir/sources.list"
	[[ -v refreshed[$1] ]] || (
		flock 9
		[ -z "$sources" ] || [ "$sources" = "$(cat "$dir/sources.list" 2>/dev/null)" ] ||
			echo "$sources" >"$dir/sources.list"
		apt_get update 2>"$dir/log" || say "apt-get update failed: $(cat "$dir/log")"
	) 9>"$dir.lock"
	refreshed[$1]=yes
	# Without it, an old kernel would pass for the newest.
	[[ $1 != debian || $(own_sources) == *" unstable "* ]] ||
		die "Debian's suite 'unstable' cannot be had: $(cat "$dir/log")." \
			"If a key is missing, upgrade debian-archive-keyring."
}

# use_suite SUITE: of Debian's lists, only SUITE and the one that it adds to.
use_suite() {
	local base=${1%-backports}

	[ "$1" != experimental ] || base=unstable
	own_sources | awk -v suite="$1" -v base="$base" \
		'$2 == suite || $2 == base { print "deb", $0 }' >"$PWD/sources.list"
	use_sources "$PWD/sources.list"
}

# offers NAME...: "VERSION NAME SUITE" for each version of each, the newest first.
offers() {
	apt_cache madison "$@" |
		awk '$NF == "Packages" { sub(/\/.*/, "", $6); print $3, $1, $6 }' |
		sort -sVr -k 1,1 | awk '!seen[$1, $2]++'
}

# depends NAME=VERSION: "NAME" or "NAME=VERSION" for each package that it names.
depends() {
	apt_cache show "$1" | sed -n 's/^Depends: //p' | sed '1!d; s/ *[,|] */\n/g' |
		sed -E 's/ \(= (.*)\)/=\1/; s/ \(.*//'
}

# closure NAME...: those, and all that installing them would bring.
closure() {
	apt_get --simulate --no-install-recommends --reinstall install "$@" |
		awk '$1 == "Inst" { print $2 }'
}

# download NAME[=VERSION]...: into the current folder. Where no version is named,
# the newest that can be had serves.
download() {
	local name version

	apt_get download "$@" 2>/dev/null && return
	for name; do
		if [[ $name == *=* ]]; then
			apt_get download "$name" && continue
		else
			for version in $(offers "$name" | cut -d ' ' -f 1); do
				apt_get download "$name=$version" && continue 2
			done
		fi
		say "$name could not be downloaded"
		return 1
	done
}

# unpack FOLDER: move what the packages in the current folder hold into FOLDER,
# where /bin, /sbin and /lib are links into /usr.
unpack() {
	local dir

	for dir in bin sbin lib; do
		mkdir -p "$1/usr/$dir"
		ln -sfT "usr/$dir" "$1/$dir"
	done
	# shellcheck disable=SC2016 # the inner shell expands these
	printf '%s\0' ./*.deb | xargs -0 -n 1 -P "$(nproc)" bash -o pipefail -c \
		'dpkg-deb --fsys-tarfile "$1" | tar -x -C "$0" --keep-directory-symlink \
			--no-same-owner --exclude=./usr/share/{doc,locale,man}' "$1" &&
		rm -- ./*.deb
}
