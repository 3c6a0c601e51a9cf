# Scrapes a PE on this host that runs with --http localhost:9574:
#
#   prometheus --config.file examples/prometheus/prometheus.yaml --storage.tsdb.retention.time=31d

global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml, contract.yaml]

scrape_configs:
  - job_name: vtpe # the rules and the dashboard know it by this name
    static_configs:
      - targets: [localhost:9574]
    # A PE that listens beyond loopback wants TLS and one of its users:
    # scheme: https
    # tls_config: {ca_file: pe1.crt}
    # basic_auth: {username: prometheus, password_file: vtpe-password}
