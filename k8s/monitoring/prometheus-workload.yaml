apiVersion: v1
kind: Service
metadata:
  name: fogcut-prometheus
spec:
  selector: {app.kubernetes.io/name: fogcut-prometheus}
  ports:
    - {name: http, port: 9090, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fogcut-prometheus
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: fogcut-prometheus}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fogcut-prometheus}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        fsGroup: 65534
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: prometheus
          image: docker.io/prom/prometheus:v3.5.0
          args:
            - --config.file=/etc/prometheus/prometheus.yml
            - --storage.tsdb.path=/prometheus
            - --storage.tsdb.retention.time=2d
            - --web.listen-address=0.0.0.0:9090
          ports:
            - {name: http, containerPort: 9090}
          livenessProbe:
            httpGet: {path: /-/healthy, port: http}
            initialDelaySeconds: 30
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
          resources:
            requests: {cpu: 20m, memory: 128Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/prometheus, readOnly: true}
            - {name: data, mountPath: /prometheus}
      volumes:
        - name: config
          configMap: {name: fogcut-prometheus}
        - name: data
          emptyDir: {}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fogcut-prometheus
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: fogcut-prometheus}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: fogcut-grafana}
      ports:
        - {port: 9090}
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: fogcut-master}
      ports:
        - {port: 9100}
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
        - podSelector:
            matchLabels: {app.kubernetes.io/name: fogcut-prometheus}
      ports:
        - {port: 9100}
