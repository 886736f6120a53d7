# The server, Prometheus and Grafana, on the loopback of a Linux host. See docs/deploying.md.
name: smms

x-confined: &confined
  network_mode: host
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-smms: &smms
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/Containerfile
  read_only: true
  volumes: ["data:/var/lib/smms"]

services:
  server:
    <<: *smms
    stop_grace_period: 20s
    environment:
      SMMS_SERVER__LISTEN: 127.0.0.1:7443
      SMMS_SERVER__CONSOLE: 127.0.0.1:7444

  # Simulated meters.
  sim:
    <<: *smms
    profiles: [simulated]
    command: [sim]
    depends_on: [server]

  prometheus:
    <<: *confined
    image: docker.io/prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yaml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    <<: *confined
    image: docker.io/grafana/grafana:12.1.0
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/smms.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/smms.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/smms.json:ro
      - grafana:/var/lib/grafana

volumes:
  data:
  prometheus:
  grafana:
