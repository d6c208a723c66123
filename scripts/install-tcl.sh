#!/bin/sh
# Installs tclsh, which runs Redis's own test suite.
set -eu

command -v tclsh >/dev/null 2>&1 && exit 0

if ! command -v apt-get >/dev/null 2>&1; then
	echo "Install Tcl 8.5 or 8.6, and put tclsh on the PATH." >&2
	exit 1
fi
exec "$(dirname "$0")/apt-install.sh" tcl
