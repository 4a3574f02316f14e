# The master alone is scraped: it exports every agent's figures, from inside the cluster or outside.
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: fogcut-master
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: fogcut-master}
  endpoints:
    - {port: metrics, path: /metrics, interval: 15s}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fogcut-master
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: fogcut-master}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/name: prometheus}
      ports:
        - {port: 9100}
