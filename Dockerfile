# This image has the C compiler that aws-lc, SQLite and the compressors need.
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --bin patchway \
    && install -s target/release/patchway /usr/local/bin/patchway

FROM debian:bookworm-slim
# Debian drops a package's version when it fixes it, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 patchway \
    && useradd --uid 10001 --gid patchway --no-log-init --create-home --home-dir /data patchway
COPY --from=build /usr/local/bin/patchway /usr/local/bin/patchway
COPY --chmod=755 deploy/healthcheck.sh /usr/local/bin/healthcheck

# A worker answers /healthz and /metrics on the same port as a server.
ENV PATCHWAY_DATA_DIR=/data \
    PATCHWAY_LISTEN=0.0.0.0:8080 \
    PATCHWAY_METRICS_LISTEN=0.0.0.0:8080
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["healthcheck"]
ENTRYPOINT ["patchway"]
CMD ["serve"]
