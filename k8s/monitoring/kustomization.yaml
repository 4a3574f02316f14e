# A Prometheus and a Grafana for a first look: they keep nothing, and ask for no login. compose.yaml uses the same files.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - dashboard
  - prometheus-workload.yaml
  - grafana-workload.yaml
configMapGenerator:
  - name: fogcut-prometheus
    files: [prometheus.yml, alerts.yml]
  - name: fogcut-grafana-files
    files: [grafana-datasource.yml, grafana-dashboards.yml]
  - name: fogcut-grafana
    envs: [grafana.env]
