# docs/monitoring.md says what to do about each alert.
groups:
  - name: patchway
    rules:
      - alert: PatchwayDown
        # Every server reports this series, whether or not it can read the catalog.
        expr: absent(patchway_catalog_up)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No Patchway server answers.

      - alert: PatchwayCatalogUnreachable
        expr: patchway_catalog_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot read the catalog."

      - alert: PatchwayServerErrors
        expr: |
          sum(rate(patchway_http_request_duration_seconds_count{status=~"5.."}[5m]))
            / sum(rate(patchway_http_request_duration_seconds_count[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail."

      - alert: PatchwayQueueStalled
        expr: sum(max by (priority) (patchway_queue_depth)) > 0 and max(patchway_jobs_running) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} jobs wait, and no worker takes them."

      - alert: PatchwayJobsFailed
        expr: max(patchway_jobs_failed) - min(min_over_time(patchway_jobs_failed[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} patches could not be built in the last hour."

      - alert: PatchwayPatchDamaged
        # Rechecks count releases too. The half allows for how `increase` rounds.
        expr: |
          sum(increase(patchway_rechecks_total{outcome="damaged"}[1h]))
            - (sum(increase(patchway_damaged_releases_total[1h])) or vector(0)) > 0.5
        labels: { severity: warning }
        annotations:
          summary: A stored patch was damaged, and was queued to be built again.

      - alert: PatchwayReleaseDamaged
        expr: sum(increase(patchway_damaged_releases_total[1h])) > 0
        labels: { severity: critical }
        annotations:
          summary: A release's file is damaged. `patchway verify` names it, and `patchway publish --repair` fixes it.

      # Anyone can send reports, so these two only warn, and ignore a handful.
      - alert: PatchwayUpdatesFailing
        expr: |
          sum by (app) (increase(patchway_client_updates_total{outcome="failed"}[30m]))
            / sum by (app) (increase(patchway_client_updates_total[30m])) > 0.05
          and sum by (app) (increase(patchway_client_updates_total{outcome="failed"}[30m])) >= 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.app }}'s updates fail."

      - alert: PatchwayClientsFallingBack
        expr: |
          sum by (app) (increase(patchway_client_fallbacks_total[30m]))
            / sum by (app) (increase(patchway_client_updates_total[30m])) > 0.1
          and sum by (app) (increase(patchway_client_fallbacks_total[30m])) >= 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.app }}'s updates fall back."
