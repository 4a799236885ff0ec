apiVersion: apps/v1
kind: Deployment
metadata:
  name: thadmm
  labels: {app: thadmm}
spec:
  # The autoscaler sets the number of replicas.
  selector:
    matchLabels: {app: thadmm}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app: thadmm}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
    spec:
      # Service links would set THADMM_PORT and THADMM_SERVICE_HOST.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: thadmm
          image: thadmm:0.3.0 # Build the Dockerfile, push it, and name it here.
          ports:
            - {name: http, containerPort: 8000}
          env:
            # Without this Secret the pod does not start.
            - name: THADMM_API_KEY
              valueFrom:
                secretKeyRef: {name: thadmm, key: api-key}
            # A scrape by annotation cannot send the key.
            - {name: THADMM_OPEN_METRICS, value: "true"}
          resources:
            # One core for the event loop and one for the batch thread.
            requests: {cpu: "1", memory: 512Mi}
            limits: {cpu: "2", memory: 1536Mi}
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 3
          lifecycle:
            preStop:
              # Time for the Service to stop sending here before SIGTERM closes the port.
              exec: {command: [sleep, "5"]}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
