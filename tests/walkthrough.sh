#!/usr/bin/env bash
# Runs the README's walk-through, as it stands there, in an empty home outside the checkout.
#
#   tests/walkthrough.sh PATCHWAY [UPDATE_EXAMPLE]
#   tests/walkthrough.sh --print
#
# Given the client crate's built example, it updates a file with that too.
set -euo pipefail
readme=$(realpath "$(dirname "$0")/../README.md")

steps() {
    awk '/^## From upload/ { found = 1 } found && /^```/ { if (inside) exit; inside = 1; next } inside' "$readme"
}
[[ $1 != --print ]] || { steps; exit; }

programs=$(dirname "$(realpath "$1")")
example=${2:+$(realpath "$2")}

home=$(mktemp -d)
trap 'kill "${server:-}" && wait; rm -rf "$home"' EXIT
cd "$home"
clean=(env -i HOME="$home" TMPDIR="$home" PATH="$programs:/usr/bin:/bin")

"${clean[@]}" patchway serve --listen 127.0.0.1:0 2>log &
server=$!
until url=$(grep -so 'http://127[0-9.:]*' log); do
    kill -0 "$server" || { cat log >&2; exit 1; }
    sleep 0.1
done

steps >steps
if [[ $example ]]; then
    echo "cp v1.gz device.gz; '$example' $url demo device.gz; cmp device.gz v2.gz" >>steps
fi
"${clean[@]}" PATCHWAY_SERVER="$url" bash -eux -o pipefail steps | tee output
grep -q 'with a native patch' output
