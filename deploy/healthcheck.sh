#!/bin/sh
# The image's health check: succeeds if this container's server or worker answers /healthz.

# The certificate names the service and not the loopback address, so it is not checked.
answers() {
    curl --fail --silent --insecure --noproxy '*' --max-time 3 --output /dev/null \
        "$1://127.0.0.1:${2##*:}/healthz"
}

for address in "$PATCHWAY_LISTEN" "$PATCHWAY_METRICS_LISTEN"; do
    [ -n "$address" ] || continue
    if answers http "$address" || answers https "$address"; then exit 0; fi
done
echo "nothing answers /healthz" >&2
exit 1
