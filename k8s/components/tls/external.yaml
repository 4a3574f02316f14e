apiVersion: v1
kind: Service
metadata:
  name: fogcut-external
spec:
  type: LoadBalancer
  selector: {app.kubernetes.io/name: fogcut-broker}
  ports:
    - {name: mqtts, port: 8883, targetPort: mqtts}
    - {name: mqtts-cert, port: 8884, targetPort: mqtts-cert}
