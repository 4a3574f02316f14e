# No pod may be reached, and none may reach anything but DNS, unless another policy says so.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fogcut-default
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    - ports:  # to any address, since a cluster's resolver may be a pod or the node
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fogcut-clients
spec:
  podSelector:
    matchLabels: {fogcut/client: "true"}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: fogcut-broker}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fogcut-broker
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: fogcut-broker}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {fogcut/client: "true"}
      ports:
        - {port: 1883}
