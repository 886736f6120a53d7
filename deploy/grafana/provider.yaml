apiVersion: 1
providers:
  - name: smms
    type: file
    options:
      path: /etc/grafana/dashboards
