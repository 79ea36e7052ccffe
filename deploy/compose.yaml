# A whole fleet on one machine. docs/deploying.md says how to make the four secrets.
name: patchway

x-patchway: &patchway
  build: ..
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  depends_on:
    postgres: { condition: service_healthy }
    s3: { condition: service_healthy }

x-backends: &backends
  PATCHWAY_DATABASE_URL: postgres://patchway:${POSTGRES_PASSWORD:?see docs/deploying.md}@postgres/patchway
  PATCHWAY_STORE_URL: s3://patchway
  AWS_ENDPOINT: http://s3:7070
  AWS_ALLOW_HTTP: "true"
  AWS_REGION: us-east-1
  AWS_ACCESS_KEY_ID: patchway
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?see docs/deploying.md}

services:
  api:
    <<: *patchway
    command: [serve, --workers, "0"]
    environment:
      <<: *backends
      PATCHWAY_ADMIN_TOKEN: ${PATCHWAY_ADMIN_TOKEN:?see docs/deploying.md}
    ports: ["127.0.0.1:8080:8080"]

  worker:
    <<: *patchway
    command: [worker]
    environment:
      <<: *backends
      PATCHWAY_DIFF_MEMORY: 4GiB
    # The diff's memory, and room for the worker and the mapped inputs.
    mem_limit: 5g

  postgres:
    image: postgres:17.6-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: patchway
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docs/deploying.md}
    volumes: ["catalog:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, because the server that initialises the database listens only on a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, patchway]
      interval: 3s
      retries: 20

  s3:
    image: versity/versitygw:v1.8.0
    restart: unless-stopped
    command: [posix, /buckets]
    environment:
      ROOT_ACCESS_KEY: patchway
      ROOT_SECRET_KEY: ${S3_SECRET_KEY:?see docs/deploying.md}
    # Each folder in /buckets is a bucket, so this mount makes Patchway's.
    volumes: ["blobs:/buckets/patchway"]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "7070"]
      interval: 3s
      retries: 20

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    volumes: ["./prometheus:/etc/prometheus:ro", "metrics:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.2.0
    restart: unless-stopped
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?see docs/deploying.md}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/patchway.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

volumes:
  blobs:
  catalog:
  grafana:
  metrics:
