#!/usr/bin/env bash
# Checks each way of shipping the last commit: the crates, `cargo install --git` and the .deb.
# It makes a release build, so it is for before a release and not for every change. It needs cargo-deb.
set -euo pipefail
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT

cargo package --locked --workspace

cargo install --locked --git "file://$PWD" --rev "$(git rev-parse HEAD)" --root "$out/git" patchway
tests/walkthrough.sh "$out/git/bin/patchway"

# The install has left its binary in the target folder.
cargo deb --no-build --output "$out/patchway.deb"
dpkg-deb --extract "$out/patchway.deb" "$out/deb"
tests/walkthrough.sh "$out/deb/usr/bin/patchway"
