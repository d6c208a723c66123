#!/bin/sh
# Installs what is missing of the named sets of tools: server, test,
# conformance, apps, deploy or bench.
set -eu
cd "$(dirname "$0")/.."

fail() {
	echo "$*" >&2
	exit 1
}

# has PROGRAM... succeeds if any of them can be run.
has() {
	for program; do
		! command -v "$program" >/dev/null 2>&1 || return 0
	done
	return 1
}

packages=
want() { packages="$packages $*"; }

install_wanted() {
	# shellcheck disable=SC2086
	[ -z "$packages" ] || scripts/apt-install.sh $packages
	packages=
}

want_server() {
	if [ -n "${REDIS_SERVER:-}" ]; then
		has "$REDIS_SERVER" || fail "REDIS_SERVER is '$REDIS_SERVER', which is not a program."
	elif has redis-server valkey-server; then
		return 0
	elif has apt-get && { [ "$(id -u)" = 0 ] || has sudo; }; then
		want redis-server
	elif has brew; then
		echo "Installing redis with Homebrew."
		brew install redis
	else
		fail "Install Redis 6.2 or later, or Valkey. Then put redis-server or valkey-server on the PATH, or set REDIS_SERVER to its path."
	fi
}

install_apps() {
	if ! has npm || ! node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)' 2>/dev/null; then
		fail "Install Node.js 20 or later, with npm: ioredis and node-redis need it."
	fi
	want python3-celery python3-rq python3-redis python3-django python3-django-redis ruby-sidekiq php-cli php-redis
	apps=test/apps/testdata/node
	installed=$apps/node_modules/.package-lock.json
	if [ ! -f $installed ] || [ -n "$(find $apps/package-lock.json -newer $installed)" ]; then
		(cd $apps && npm ci --ignore-scripts --no-audit --no-fund)
	fi
}

# Installing the package would set up a service.
unpack_prometheus() {
	folder=.tools/prometheus
	[ ! -d $folder ] || return 0
	rm -rf $folder.part
	mkdir -p $folder.part
	(cd $folder.part && apt-get download prometheus && dpkg-deb -x prometheus_*.deb . && rm prometheus_*.deb)
	mv $folder.part $folder
}

for tools; do
	case $tools in
	server) want_server ;;
	test)
		# The race detector and a test's Redis module need a C compiler.
		echo '#include <stdlib.h>' | cc -E - >/dev/null 2>&1 || want gcc libc6-dev
		has redis-cli valkey-cli || want redis-tools
		has haproxy /usr/sbin/haproxy || want haproxy
		has chromium chromium-browser google-chrome || want chromium
		;;
	conformance) has tclsh || want tcl ;;
	apps) install_apps ;;
	deploy)
		want haproxy systemd docker-compose
		install_wanted
		unpack_prometheus
		;;
	bench)
		has nutcracker || want nutcracker
		has redis-benchmark || want redis-tools
		has taskset || want util-linux
		has openssl || want openssl
		;;
	*) fail "There is no set of tools named $tools." ;;
	esac
done
install_wanted
