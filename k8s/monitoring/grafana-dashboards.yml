apiVersion: 1
providers:
  - name: fogcut
    type: file
    options:
      path: /etc/grafana/dashboards
