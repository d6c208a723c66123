#!/bin/sh
# Builds the archives, Debian packages and checksums in dist/. It needs GNU tar
# and dpkg-deb. VERSION, MAINTAINER and PLATFORMS override the defaults.
set -eu
cd "$(dirname "$0")/.."
umask 022

fail() {
	echo "$*" >&2
	exit 1
}

# A commit after a tag gets a version that sorts after the tag's.
version_from_git() {
	commit=$(TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M%S --format=%cd.%h 2>/dev/null) ||
		fail "This is not a git checkout, so name the version: make dist VERSION=v1.2.3"
	[ -z "$(git status --porcelain)" ] || commit=$commit.dirty
	tag=$(git describe --tags --abbrev=0 --match 'v[0-9]*' 2>/dev/null) || tag=v0.0.0
	if [ "$(git describe --tags --dirty --match 'v[0-9]*' 2>/dev/null)" = "$tag" ]; then
		echo "$tag"
	else
		echo "$tag+$commit"
	fi
}

version=${VERSION:-$(version_from_git)}
version=${version#v}
case $version in
'' | [!0-9]* | *[!0-9A-Za-z.+-]*) fail "VERSION must look like v1.2.3 or v1.2.3-rc.1." ;;
esac
command -v dpkg-deb >/dev/null || fail "Install dpkg, for dpkg-deb."
tar --version | grep -q GNU || fail "Put GNU tar on the PATH as tar."

# Files take the commit's time, so that one commit always gives the same bytes.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
trap 'exit 1' HUP INT TERM
out=$stage/dist
mkdir "$out"

copy_manual() {
	for item in README.md LICENSE docs deploy; do
		[ ! -e $item ] || cp -R $item "$1"
	done
}

# make_deb BINARY ARCHITECTURE
make_deb() {
	root=$stage/deb-$2
	install -d "$root/DEBIAN" "$root/usr/share/doc/slotway"
	install -D "$1" "$root/usr/bin/slotway"
	install -D -m 644 deploy/systemd/slotway.service "$root/lib/systemd/system/slotway.service"
	install -D -m 644 deploy/systemd/slotway.yaml "$root/etc/slotway/slotway.yaml"
	copy_manual "$root/usr/share/doc/slotway"
	install deploy/debian/postinst deploy/debian/prerm deploy/debian/postrm "$root/DEBIAN"
	echo /etc/slotway/slotway.yaml >"$root/DEBIAN/conffiles"
	(cd "$root" && find lib usr -type f | LC_ALL=C sort | xargs md5sum >DEBIAN/md5sums)
	{
		cat deploy/debian/control
		# To dpkg, 1.0.0~rc.1 comes before 1.0.0.
		echo "Version: $(echo "$version" | tr - '~')"
		echo "Architecture: $2"
		echo "Maintainer: ${MAINTAINER:-unspecified}"
		echo "Installed-Size: $(du -sk --apparent-size "$root" | cut -f1)"
	} >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$out/slotway_${version}_$2.deb" >/dev/null
}

for platform in ${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}; do
	system=${platform%/*} architecture=${platform#*/}
	name=slotway_${version}_${system}_$architecture
	echo "Building $name"
	CGO_ENABLED=0 GOOS=$system GOARCH=$architecture "${GO:-go}" build -trimpath -o "$stage/$name/slotway" \
		-ldflags "-s -w -X github.com/slotway/slotway/internal/build.version=v$version" ./cmd/slotway
	copy_manual "$stage/$name"
	tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -czf "$out/$name.tar.gz" "$name"
	[ "$system" != linux ] || make_deb "$stage/$name/slotway" "$architecture"
done

(cd "$out" && sha256sum slotway_* >SHA256SUMS)
rm -rf dist
mv "$out" dist
cat dist/SHA256SUMS
