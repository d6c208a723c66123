#!/bin/sh
# Installs what the benchmark runs besides the servers. It needs Linux and two CPUs.
set -eu

missing=
for pair in nutcracker:nutcracker redis-benchmark:redis-tools taskset:util-linux openssl:openssl; do
	command -v "${pair%:*}" >/dev/null 2>&1 || missing="$missing ${pair#*:}"
done
[ -z "$missing" ] && exit 0

if ! command -v apt-get >/dev/null 2>&1; then
	echo "The benchmark needs Linux, and these Debian packages or their like:$missing" >&2
	exit 1
fi
as_root=
[ "$(id -u)" = 0 ] || as_root=sudo
$as_root apt-get update -qq
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
