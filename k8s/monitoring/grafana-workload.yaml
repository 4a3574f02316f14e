apiVersion: v1
kind: Service
metadata:
  name: fogcut-grafana
spec:
  selector: {app.kubernetes.io/name: fogcut-grafana}
  ports:
    - {name: http, port: 3000, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fogcut-grafana
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: fogcut-grafana}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fogcut-grafana}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 472
        runAsGroup: 472
        fsGroup: 472
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: grafana
          image: docker.io/grafana/grafana:12.1.1
          envFrom:
            - configMapRef: {name: fogcut-grafana}
          ports:
            - {name: http, containerPort: 3000}
          startupProbe:
            httpGet: {path: /api/health, port: http}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /api/health, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /api/health, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 768Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: provisioning, mountPath: /etc/grafana/provisioning, readOnly: true}
            - {name: dashboard, mountPath: /etc/grafana/dashboards, readOnly: true}
            - {name: data, mountPath: /var/lib/grafana}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: provisioning
          configMap:
            name: fogcut-grafana-files
            items:
              - {key: grafana-datasource.yml, path: datasources/fogcut.yml}
              - {key: grafana-dashboards.yml, path: dashboards/fogcut.yml}
        - name: dashboard
          configMap: {name: fogcut-dashboard}
        - name: data
          emptyDir: {}
        - name: tmp
          emptyDir: {}
---
# Nothing may reach Grafana but `kubectl port-forward`, which no policy governs.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fogcut-grafana
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: fogcut-grafana}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: fogcut-prometheus}
      ports:
        - {port: 9090}
