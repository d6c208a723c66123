#!/bin/sh
# Installs Chromium, in which the status page is tested, unless one is on the PATH.
set -eu

for name in chromium chromium-browser google-chrome; do
	command -v $name >/dev/null 2>&1 && exit 0
done
exec "$(dirname "$0")/apt-install.sh" chromium
