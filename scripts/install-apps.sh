#!/bin/sh
# Installs the frameworks that test/apps runs. It needs Debian and Node.js 20.
set -eu
cd "$(dirname "$0")/.."

if ! node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)' 2>/dev/null || ! command -v npm >/dev/null; then
	echo "Install Node.js 20 or later, with npm: ioredis and node-redis need it." >&2
	exit 1
fi

scripts/apt-install.sh python3-celery python3-rq python3-redis python3-django python3-django-redis \
	ruby-sidekiq php-cli php-redis

cd test/apps/testdata/node
if [ ! -f node_modules/.package-lock.json ] || [ -n "$(find package-lock.json -newer node_modules/.package-lock.json)" ]; then
	npm ci --ignore-scripts --no-audit --no-fund
fi
