global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# Compose gives a service's name one address for each of its replicas.
scrape_configs:
  - job_name: patchway-api
    dns_sd_configs:
      - { names: [api], type: A, port: 8080 }
  - job_name: patchway-worker
    dns_sd_configs:
      - { names: [worker], type: A, port: 8080 }
