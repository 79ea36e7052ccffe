# The servers. They build no patches, and scale with requests.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: patchway-api
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: patchway, app.kubernetes.io/component: api }
  template:
    metadata:
      labels: { app.kubernetes.io/name: patchway, app.kubernetes.io/component: api }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9090" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      # The pause before SIGTERM, --shutdown-grace, and a margin.
      terminationGracePeriodSeconds: 35
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: patchway, app.kubernetes.io/component: api }
      containers:
        - name: api
          args: [serve, --workers, "0", --max-spool, 19GiB]
          image: patchway
          envFrom:
            - configMapRef: { name: patchway }
            - secretRef: { name: patchway-backends }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts: [{ name: scratch, mountPath: /data }]
          env:
            - name: PATCHWAY_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: { name: patchway-admin, key: token }
          ports: [{ name: http, containerPort: 8080 }, { name: metrics, containerPort: 9090 }]
          # Allows five minutes for a migration.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          # Requests keep coming until every proxy has heard that the pod is leaving.
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          # Storage is the scratch volume, and 1 GiB for logs.
          resources:
            requests: { cpu: 500m, memory: 256Mi, ephemeral-storage: 21Gi }
            limits: { memory: 1Gi, ephemeral-storage: 21Gi }
      volumes:
        # A pod that fills this is evicted, so it is larger than --max-spool.
        - name: scratch
          emptyDir: { sizeLimit: 20Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: patchway
spec:
  selector: { app.kubernetes.io/name: patchway, app.kubernetes.io/component: api }
  ports: [{ name: http, port: 80, targetPort: http }]
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: patchway-api
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: patchway-api }
  minReplicas: 2
  maxReplicas: 6
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 70 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: patchway-api
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: patchway, app.kubernetes.io/component: api }
