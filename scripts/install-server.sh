#!/bin/sh
# Installs redis-server, unless REDIS_SERVER names a server or one is on the PATH.
set -eu

has() { command -v "$1" >/dev/null 2>&1; }

if [ -n "${REDIS_SERVER:-}" ]; then
	has "$REDIS_SERVER" && exit 0
	echo "REDIS_SERVER is '$REDIS_SERVER', which is not a program." >&2
	exit 1
fi
if has redis-server || has valkey-server; then
	exit 0
fi

if has apt-get && { [ "$(id -u)" = 0 ] || has sudo; }; then
	"$(dirname "$0")/apt-install.sh" redis-server
elif has brew; then
	echo "Installing redis with Homebrew."
	brew install redis
else
	echo "Install Redis 6.2 or later, or Valkey. Then put redis-server or valkey-server" >&2
	echo "on the PATH, or set REDIS_SERVER to its path." >&2
	exit 1
fi
