apiVersion: v1
kind: Service
metadata:
  name: fogcut-broker
spec:
  selector: {app.kubernetes.io/name: fogcut-broker}
  ports:
    - {name: mqtt, port: 1883, targetPort: mqtt}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fogcut-broker
spec:
  serviceName: fogcut-broker
  replicas: 1  # Mosquitto does not cluster
  selector:
    matchLabels: {app.kubernetes.io/name: fogcut-broker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fogcut-broker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1883
        runAsGroup: 1883
        fsGroup: 1883
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: mosquitto
          # 2.1 refuses a password file or an ACL that is a symbolic link, as the files of a Secret are.
          image: docker.io/library/eclipse-mosquitto:2.0.22
          command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
          ports:
            - {name: mqtt, containerPort: 1883}
          readinessProbe:
            tcpSocket: {port: mqtt}
          livenessProbe:
            tcpSocket: {port: mqtt}
            initialDelaySeconds: 30
            periodSeconds: 30
          resources:
            requests: {cpu: 50m, memory: 32Mi}
            limits: {cpu: "1", memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /mosquitto/config, readOnly: true}
            - {name: credentials, mountPath: /etc/mosquitto/fogcut, readOnly: true}
            - {name: data, mountPath: /mosquitto/data}
      volumes:
        - name: config
          configMap:
            name: fogcut-broker-settings
            items:
              - {key: mosquitto.conf, path: mosquitto.conf}
              - {key: fogcut.conf, path: conf.d/fogcut.conf}
              - {key: plain.conf, path: conf.d/plain.conf}
        - name: credentials
          secret: {secretName: fogcut-broker, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
