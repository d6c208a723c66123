#!/bin/sh
# Unpacks a server from one of Debian's suites into .tools/servers/NAME,
# with the libraries that it needs, and prints the path of the program.
# Nothing is installed, and the system's apt lists and cache are left alone.
set -eu
cd "$(dirname "$0")/.."

fail() {
	echo "$*" >&2
	exit 1
}

name=${1:-}
case $name in
redis-7.0) suite=bookworm ;;
redis-8.0) suite=trixie ;;
redis-8.6) suite=experimental ;;
valkey-8.1) suite=trixie ;;
valkey-9) suite=sid ;;
*) fail "Usage: $0 redis-7.0|redis-8.0|redis-8.6|valkey-8.1|valkey-9" ;;
esac
product=${name%-*}
version=${name#*-}
folder=$PWD/.tools/servers/$name
program=$folder/$product-server

private_apt() {
	apt-get -qq \
		-o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts=- \
		-o Dir::State::Lists="$work/lists" -o Dir::State::Status="$work/status" \
		-o Dir::State::extended_states="$work/states" -o Dir::Cache="$work/cache" \
		-o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)" "$@" >&2
}

# The mirror is the one that the system takes its own release from.
system_mirror() {
	# shellcheck disable=SC2016
	apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' |
		awk -v release="$(. /etc/os-release && echo "${VERSION_CODENAME:-}")" \
			'$1 == release && $2 ~ /\/debian\/?$/ { print $2; exit }'
}

unpack() {
	command -v apt-get >/dev/null || fail "$name comes from Debian's archive, which needs apt. Elsewhere, run: REDIS_SERVER=/path/to/server make test"
	mirror=${DEBIAN_MIRROR:-$(system_mirror)}
	[ -n "$mirror" ] || fail "This system uses no Debian mirror. Set DEBIAN_MIRROR to the URL of one."
	keyring=/usr/share/keyrings/debian-archive-keyring.gpg
	[ -f $keyring ] || scripts/apt-install.sh debian-archive-keyring >&2

	echo "Unpacking $name from Debian $suite into .tools/servers." >&2
	work=$folder.part
	rm -rf "$work"
	mkdir -p "$work/lists/partial" "$work/cache/archives/partial" "$work/root" "$work/bin"
	: >"$work/status"
	echo "deb [signed-by=$keyring] $mirror $suite main" >"$work/sources.list"
	[ $suite != experimental ] || echo "deb [signed-by=$keyring] $mirror sid main" >>"$work/sources.list"
	private_apt update --error-on=any
	private_apt install -y -t $suite --download-only --no-install-recommends "$product-tools"
	for package in "$work"/cache/archives/*.deb; do
		dpkg-deb -x "$package" "$work/root"
	done
	rm -rf "$work/lists" "$work/cache" "$work/status" "$work/states" "$work/sources.list"

	# One binary is both the checker and the server; its name decides which.
	cp "$work/root/usr/bin/$product-check-rdb" "$work/bin/$product-server"
	loader=$(cd "$work" && find root -type f -name 'ld-linux*' | head -n 1)
	cat >"$work/$product-server" <<-SCRIPT
		#!/bin/sh
		here=\${0%/*}
		exec "\$here/$loader" --library-path "\$here/${loader%/*}" "\$here/bin/$product-server" "\$@"
	SCRIPT
	chmod +x "$work/$product-server"

	found=$("$work/$product-server" --version)
	case $found in
	*" v=$version."*) mv "$work" "$folder" ;;
	*) fail "Debian $suite no longer has $name, but: $found" ;;
	esac
}

[ -x "$program" ] || unpack
echo "$program"
