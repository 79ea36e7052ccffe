#!/usr/bin/env bash
# Builds the Dockerfile, and runs the README's walk-through from the image with a read-only root.
#
#   tests/image.sh           the whole build. It is a release build, so it is for before a release
#   tests/image.sh PATCHWAY  the last stage alone, around a binary that is already built
#
# It needs root, and Debian's buildah, debootstrap, iproute2 and jq. It needs no container engine and
# pulls nothing: its base images are a debootstrap of Debian, and that with the local Rust toolchain.
set -euo pipefail
shopt -s inherit_errexit
binary=${1:+$(realpath "$1")}
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
# The build's cache mounts go here too.
export TMPDIR=$work BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker

buildah() { command buildah --storage-driver vfs --root "$work/images" --runroot "$work/run" "$@"; }

# The image that the Dockerfile names, without its tag, as $1.
base() { awk -v name="^$1:" '$1 == "FROM" && $2 ~ name { print $2 }' Dockerfile; }

make_debian_image() {
    local container
    container=$(buildah from scratch)
    debootstrap --variant=minbase bookworm "$(buildah mount "$container")" >"$work/debootstrap.log"
    buildah commit --quiet --rm "$container" "$(base debian)"
}

# The crates are vendored, so that the build needs none of this machine's network settings.
make_rust_image() {
    local container root
    container=$(buildah from --pull-never "$(base debian)")
    root=$(buildah mount "$container")
    buildah run "$container" sh -c 'apt-get update -q && apt-get install -qy --no-install-recommends gcc libc6-dev make'
    cp -a "$(rustc --print sysroot)"/{bin,lib} "$root/usr/local"
    mkdir "$root/usr/local/cargo"
    cargo vendor --locked "$root/vendor" 2>"$work/vendor.log" | sed "s|$root||" >"$root/usr/local/cargo/config.toml"
    buildah config --env CARGO_HOME=/usr/local/cargo "$container"
    buildah commit --quiet --rm "$container" "$(base rust)"
}

make_debian_image
stages=()
if [[ $binary ]]; then
    install -D "$binary" "$work/built/usr/local/bin/patchway"
    stages=(--build-context "build=$work/built")
else
    make_rust_image
fi
buildah bud --pull-never "${stages[@]}" --tag patchway .

root=$(buildah mount "$(buildah from --pull-never patchway)")
buildah inspect --type image patchway | jq .Docker.config >"$work/config.json"
tests/walkthrough.sh --print >"$work/steps"
unshare --mount --net --pid --fork --kill-child --mount-proc tests/image/run.sh "$root" "$work"
echo "the image works"
