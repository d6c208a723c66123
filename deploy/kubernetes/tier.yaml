# A shared tier that applications reach at slotway:6379.
# Replace the image and the seeds.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: slotway
spec:
  # The autoscaler owns the number of replicas.
  selector:
    matchLabels: &labels {app.kubernetes.io/name: slotway}
  minReadySeconds: 5
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9379"
        prometheus.io/path: /metrics
    spec:
      # Longer than drain.delay plus drain.timeout.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      enableServiceLinks: false
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: *labels}
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: *labels}
      containers:
        - name: slotway
          image: slotway:local
          args: [serve]
          env:
            - {name: SLOTWAY_SEEDS, value: "redis-cluster:6379"}
            - {name: SLOTWAY_LISTEN, value: ":6379"}
            - {name: SLOTWAY_ADMIN, value: ":9379"}
            # Without a CPU limit, the default is a worker for each of the node's CPUs.
            - {name: SLOTWAY_WORKERS, value: "2"}
            # New clients keep coming until every node has dropped the endpoint.
            - {name: SLOTWAY_DRAIN_DELAY, value: 10s}
            - {name: SLOTWAY_DRAIN_TIMEOUT, value: 25s}
            - {name: SLOTWAY_LIMITS_CLIENT_BUFFER, value: 256mb}
            - {name: SLOTWAY_LIMITS_TOTAL_BUFFER, value: 768mb}
            - {name: SLOTWAY_LOG_FORMAT, value: json}
            - name: SLOTWAY_BACKEND_PASSWORD
              valueFrom:
                secretKeyRef: {name: slotway, key: password, optional: true}
          ports:
            - {name: redis, containerPort: 6379}
            - {name: admin, containerPort: 9379}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 3
          resources:
            # No CPU limit: throttling would stall every client of a worker.
            requests: {cpu: "2", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
---
apiVersion: v1
kind: Service
metadata:
  name: slotway
spec:
  selector: {app.kubernetes.io/name: slotway}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: slotway
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: slotway}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: slotway
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: slotway}
  minReplicas: 3
  maxReplicas: 12
  metrics:
    # Low, because a new pod takes only new connections.
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 50}
  behavior:
    # Removing a pod makes its clients reconnect.
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - {type: Pods, value: 1, periodSeconds: 120}
