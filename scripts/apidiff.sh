#!/bin/sh
# Usage: apidiff.sh APIDIFF COMMIT
# Fails if a program that builds on COMMIT's public packages might not build on
# the working tree's. APIDIFF is the absolute path of golang.org/x/exp/cmd/apidiff.
set -eu
cd "$(dirname "$0")/.."
apidiff=$1 base=$2
packages="proxy router backend topology config"

fail() {
	echo "$*" >&2
	exit 1
}

skip="To lint without comparing, run: make lint API_BASE="
# An archive may lie inside some other repository, so git is not asked.
[ -e .git ] || fail "The API is compared with commit $base, and this is not a git checkout. Lint in a clone. $skip"
if ! git cat-file -e "$base^{commit}" 2>/dev/null; then
	[ "$(git rev-parse --is-shallow-repository)" = false ] ||
		fail "The API is compared with commit $base, which this shallow clone lacks. Run: git fetch --unshallow. $skip"
	fail "The API is compared with commit $base, which this repository lacks. Fetch the project's history. $skip"
fi

old=$(mktemp -d)
trap 'rm -rf "$old"' EXIT
git archive -o "$old/source.tar" "$base"
tar -xf "$old/source.tar" -C "$old"

broken=
for package in $packages; do
	(cd "$old" && "$apidiff" -w "$package.api" "./$package")
	"$apidiff" -w "$old/new.api" "./$package"
	# apidiff succeeds whatever it finds.
	changes=$("$apidiff" -incompatible "$old/$package.api" "$old/new.api")
	if [ -n "$changes" ]; then
		printf 'package %s:\n%s\n' "$package" "$changes" >&2
		broken=yes
	fi
done
[ -z "$broken" ] || fail "These changes are incompatible with the API of commit $base."
echo "The API is compatible with commit $base."
