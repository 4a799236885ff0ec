apiVersion: v1
kind: Service
metadata:
  name: thadmm
  labels: {app: thadmm}
spec:
  selector: {app: thadmm}
  ports:
    - {name: http, port: 8000, targetPort: http}
