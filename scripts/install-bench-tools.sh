#!/bin/sh
# Installs what the benchmark runs besides the servers. It needs Linux and two CPUs.
set -eu

missing=
for pair in nutcracker:nutcracker redis-benchmark:redis-tools taskset:util-linux openssl:openssl; do
	command -v "${pair%:*}" >/dev/null 2>&1 || missing="$missing ${pair#*:}"
done
[ -z "$missing" ] && exit 0

# shellcheck disable=SC2086
exec "$(dirname "$0")/apt-install.sh" $missing
