# Hands Mosquitto's configuration to k8s/base: kustomize reads no file outside a kustomization's own folder.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: fogcut-broker-settings
    files: [mosquitto.conf, fogcut.conf, plain.conf, tls.conf]
