global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

# The master alone is scraped: it exports every agent's figures.
scrape_configs:
  - job_name: fogcut-master
    static_configs:
      - targets: ["fogcut-master:9100"]
