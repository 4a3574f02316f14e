# A whole site in one `kubectl apply -k`: simulated nodes and traffic, Prometheus and Grafana.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: fogcut
resources:
  - ../../base
  - ../../monitoring
  - credentials.yaml
  - simulator.yaml
configMapGenerator:
  - name: fogcut-master-settings
    behavior: replace
    files: [master.toml]
