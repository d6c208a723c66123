# The proxy as a native sidecar (Kubernetes 1.29 or later): it is ready before
# the application starts, and is stopped after the application has ended.
# Replace both images and the seeds.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: app}
  template:
    metadata:
      labels: {app.kubernetes.io/name: app}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9379"
        prometheus.io/path: /metrics
    spec:
      # The application's own shutdown, and then the proxy's drain.timeout.
      terminationGracePeriodSeconds: 40
      initContainers:
        - name: slotway
          image: slotway:local
          restartPolicy: Always
          args: [serve]
          env:
            - {name: SLOTWAY_SEEDS, value: "redis-cluster:6379"}
            - {name: SLOTWAY_LISTEN, value: "127.0.0.1:6379"}
            # The kubelet's probes come to the pod's address.
            - {name: SLOTWAY_ADMIN, value: ":9379"}
            - {name: SLOTWAY_WORKERS, value: "1"}
            - {name: SLOTWAY_DRAIN_TIMEOUT, value: 5s}
            - {name: SLOTWAY_LIMITS_CLIENT_BUFFER, value: 64mb}
            - {name: SLOTWAY_LIMITS_TOTAL_BUFFER, value: 96mb}
            - {name: SLOTWAY_LOG_FORMAT, value: json}
            - name: SLOTWAY_BACKEND_PASSWORD
              valueFrom:
                secretKeyRef: {name: slotway, key: password, optional: true}
          ports:
            - {name: slotway-admin, containerPort: 9379}
          startupProbe:
            httpGet: {path: /readyz, port: slotway-admin}
            periodSeconds: 1
            failureThreshold: 120
          # No readiness probe: whether the pod can serve without Redis is for
          # the application to say.
          livenessProbe:
            httpGet: {path: /healthz, port: slotway-admin}
            timeoutSeconds: 3
          resources:
            requests: {cpu: 100m, memory: 32Mi}
            limits: {memory: 256Mi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
      containers:
        - name: app
          image: app:local
          env:
            - {name: REDIS_URL, value: "redis://127.0.0.1:6379"}
