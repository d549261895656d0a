# Scrapes the two gateways of `tsngw demo --serve`. For a train, list its gateways instead.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  # The rules look for this name.
  - job_name: tsngw
    # With `password_file` in the gateways' configuration:
    # authorization: { credentials_file: /etc/prometheus/tsngw.password }
    static_configs:
      - targets: ["127.0.0.1:9464", "127.0.0.1:9465"]
