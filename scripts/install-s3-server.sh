#!/usr/bin/env bash
# Unpacks Ceph from Debian's packages into node_modules/.cache/ceph, for the tests of `remote`. It needs current package
# lists (apt-get update) but no root, and installs nothing on the system.
set -euo pipefail
target=$(cd "$(dirname "$0")/.." && pwd)/node_modules/.cache/ceph
[ -e "$target/whole" ] && exit
packages=$(mktemp -d)
trap 'rm -rf "$packages"' EXIT
cd "$packages"
# Those that an installation would add to this machine.
apt-get install --simulate --no-install-recommends ceph-mon ceph-osd radosgw |
  sed -n 's/^Inst \([^ ]*\).*/\1/p' |
  xargs --no-run-if-empty apt-get download -qq -o APT::Sandbox::User="$(id -un)"
mkdir -p "$target"
find . -name '*.deb' -exec dpkg-deb --extract {} "$target" ';'
touch "$target/whole"
