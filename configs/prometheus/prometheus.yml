# Scrapes one daemon on this machine: `prometheus --config.file configs/prometheus/prometheus.yml`.

global:
  scrape_interval: 15s
  evaluation_interval: 15s
  # Where you publish quadmill's docs folder. Each alert's runbook_url starts with it.
  # external_labels:
  #   quadmill_docs: https://wiki.example.org/quadmill

rule_files:
  - alerts.yml

scrape_configs:
  # The rules and the dashboard know the job by this name. Leave honor_labels off: they expect
  # the `job` label of the index metrics as `exported_job`.
  - job_name: quadmill
    static_configs:
      - targets: ["127.0.0.1:7464"]
    # With [auth], a token of the read role:
    # authorization:
    #   credentials_file: /etc/prometheus/quadmill.token
    # With [tls]:
    # scheme: https
