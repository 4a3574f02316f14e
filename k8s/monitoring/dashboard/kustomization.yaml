apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: fogcut-dashboard
    files: [fogcut.json]
    options:
      disableNameSuffixHash: true  # or Grafana's sidecar would find every past version too
      labels: {grafana_dashboard: "1"}
