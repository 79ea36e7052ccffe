# Run with `promtool test rules alerts.test.yml`.
rule_files: [alerts.yml]

tests:
  - name: one server's outage is not the fleet's
    interval: 1m
    input_series:
      - { series: 'patchway_catalog_up{instance="a"}', values: 1x4 0x5 stale }
      - { series: 'patchway_catalog_up{instance="b"}', values: 1x19 stale }
    alert_rule_test:
      - { alertname: PatchwayCatalogUnreachable, eval_time: 6m }
      - alertname: PatchwayCatalogUnreachable
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: a cannot read the catalog. }
      - { alertname: PatchwayDown, eval_time: 19m }
      - alertname: PatchwayDown
        eval_time: 23m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: No Patchway server answers. }

  - name: only the server's own errors count
    interval: 1m
    input_series:
      - { series: 'patchway_http_request_duration_seconds_count{status="404"}', values: 0+90x30 }
      - { series: 'patchway_http_request_duration_seconds_count{status="503"}', values: 0x15 10+10x14 }
    alert_rule_test:
      - { alertname: PatchwayServerErrors, eval_time: 15m }
      - alertname: PatchwayServerErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: 10% of requests fail. }

  - name: a long diff is no stall, and replicas do not multiply the queue
    interval: 1m
    input_series:
      - { series: 'patchway_queue_depth{instance="a", priority="admin"}', values: 3x40 }
      - { series: 'patchway_queue_depth{instance="b", priority="admin"}', values: 3x40 }
      - { series: 'patchway_jobs_running{instance="a"}', values: 1x20 0x19 }
    alert_rule_test:
      - { alertname: PatchwayQueueStalled, eval_time: 25m }
      - alertname: PatchwayQueueStalled
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "3 jobs wait, and no worker takes them." }

  - name: failed jobs and damage alert for an hour
    interval: 1m
    input_series:
      - { series: patchway_jobs_failed, values: 5x9 7x80 }
      - { series: 'patchway_rechecks_total{outcome="sound"}', values: 0+1x90 }
      - { series: 'patchway_rechecks_total{outcome="damaged"}', values: 0x9 1x80 }
    alert_rule_test:
      - { alertname: PatchwayJobsFailed, eval_time: 5m }
      - { alertname: PatchwayPatchDamaged, eval_time: 5m }
      - alertname: PatchwayJobsFailed
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 2 patches could not be built in the last hour. }
      - alertname: PatchwayPatchDamaged
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "A stored patch was damaged, and was queued to be built again." }
      - { alertname: PatchwayJobsFailed, eval_time: 80m }
      - { alertname: PatchwayPatchDamaged, eval_time: 80m }

  - name: a damaged release is not taken for a patch, which would fix itself
    interval: 1m
    input_series:
      - { series: 'patchway_rechecks_total{outcome="damaged"}', values: 0x9 1x80 }
      - { series: patchway_damaged_releases_total, values: 0x9 1x80 }
    alert_rule_test:
      - { alertname: PatchwayReleaseDamaged, eval_time: 5m }
      - { alertname: PatchwayPatchDamaged, eval_time: 15m }
      - alertname: PatchwayReleaseDamaged
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: A release's file is damaged. `patchway verify` names it, and `patchway publish --repair` fixes it.

  - name: reports alert only when they are many, and a large share
    interval: 1m
    input_series:
      - { series: 'patchway_client_updates_total{app="broken", outcome="updated"}', values: 0+8x40 }
      - { series: 'patchway_client_updates_total{app="broken", outcome="failed"}', values: 0+2x40 }
      - { series: 'patchway_client_fallbacks_total{app="broken"}', values: 0+5x40 }
      - { series: 'patchway_client_updates_total{app="busy", outcome="updated"}', values: 0+900x40 }
      - { series: 'patchway_client_updates_total{app="busy", outcome="failed"}', values: 0+2x40 }
      - { series: 'patchway_client_fallbacks_total{app="busy"}', values: 0+5x40 }
      - { series: 'patchway_client_updates_total{app="quiet", outcome="updated"}', values: 0x19 3x20 }
      - { series: 'patchway_client_updates_total{app="quiet", outcome="failed"}', values: 0x19 3x20 }
      - { series: 'patchway_client_fallbacks_total{app="quiet"}', values: 0x19 3x20 }
    alert_rule_test:
      - alertname: PatchwayUpdatesFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, app: broken }
            exp_annotations: { summary: 20% of broken's updates fail. }
      - alertname: PatchwayClientsFallingBack
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, app: broken }
            exp_annotations: { summary: 50% of broken's updates fall back. }
