apiVersion: 1
providers:
  - name: Patchway
    type: file
    options:
      path: /etc/grafana/dashboards
