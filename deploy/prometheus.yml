rule_files:
  - alerts.yml

scrape_configs:
  - job_name: decimux
    scrape_interval: 15s
    authorization:
      # A viewer's token, from `decimux token add`.
      credentials_file: decimux.token
    static_configs:
      - targets: ["127.0.0.1:7510"]
