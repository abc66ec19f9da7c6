apiVersion: core.spinkube.dev/v1alpha1
kind: SpinApp
metadata:
  name: osn
spec:
  # What `spin registry push` was given.
  image: registry.example.com/osn-spin:0.1.0
  executor: containerd-shim-spin
  replicas: 4
  variables:
    - name: token
      valueFrom:
        secretKeyRef:
          name: osn
          key: token
    - name: store_origin
      value: https://my-bucket.s3.us-east-1.amazonaws.com
  # Room for the 32 requests of 128 MiB that one host sends, should half reach one replica.
  resources:
    limits:
      memory: 2Gi
  checks:
    readiness:
      httpGet:
        path: /health
