#!/usr/bin/env bash
# The part of tests/image.sh that stands in for `docker run --read-only` and `docker exec`. It runs
# in namespaces of its own, with which its mounts, its port and its processes end.
set -euo pipefail
root=$1 work=$2

setting() { jq -r "$1" "$work/config.json"; }
mapfile -t environment < <(setting '.Env[]')
mapfile -t start < <(setting '.Entrypoint[], .Cmd[]')
mapfile -t health_check < <(setting '.Healthcheck.Test[1:][]')
volume=$(setting '.Volumes | keys[0]')

inside() {
    env -i "$(command -v chroot)" --userspec="$(setting .User)" "$root" \
        /usr/bin/env --chdir="$(setting .WorkingDir)" HOME="$volume" "${environment[@]}" "$@"
}

ip link set lo up
cp -a "$root$volume" "$work/volume"
mount --bind "$root" "$root"
mount --bind "$work/volume" "$root$volume"
mount --rbind /dev "$root/dev"
mount -t proc proc "$root/proc"
mount -o remount,bind,ro "$root"
if inside touch /tmp/probe 2>/dev/null; then
    echo "the root is writable" >&2
    exit 1
fi

inside "${start[@]}" &
until inside "${health_check[@]}" 2>/dev/null; do
    kill -0 $!
    sleep 0.2
done

# A payload over 4 MiB is one that its worker needs a temporary file for.
cat >>"$work/steps" <<'STEPS'
head -c 8M /dev/urandom >v1.img
{ cat v1.img; head -c 5M /dev/urandom; } >v2.img
patchway publish disk 1 v1.img
patchway publish disk 2 v2.img
for format in crau crau-in-place; do
    cp v1.img device.img
    patchway update disk device.img --formats $format --wait 300 | grep "with a $format patch"
    cmp device.img v2.img
done
STEPS
# Only the user's own files need a temporary folder. The server was given none.
inside TMPDIR="$volume" bash -eux -o pipefail -c "$(cat "$work/steps")" | tee "$work/output"
grep -q 'with a native patch' "$work/output"
