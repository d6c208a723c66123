#!/bin/sh
# Installs those of the named Debian packages that are missing, and starts no
# service: tests run their own servers, and a packaged one would take its port.
set -eu

if ! command -v apt-get >/dev/null 2>&1; then
	echo "There is no apt here. Install these Debian packages or their like: $*" >&2
	exit 1
fi

missing=
for package in "$@"; do
	[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
[ -z "$missing" ] && exit 0

as_root=
[ "$(id -u)" = 0 ] || as_root=sudo

# Packages ask this program before they start a service; 101 means no.
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
	trap '$as_root rm -f $policy' EXIT
	trap 'exit 1' HUP INT TERM
	printf '#!/bin/sh\nexit 101\n' | $as_root tee $policy >/dev/null
	$as_root chmod 755 $policy
fi
for package in $missing; do
	verdict=0
	$policy --quiet "$package" start || verdict=$?
	if [ $verdict != 101 ]; then
		echo "This machine's $policy would let services start. Install these yourself:$missing" >&2
		exit 1
	fi
done

echo "Installing with apt:$missing"
$as_root apt-get update -qq
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
