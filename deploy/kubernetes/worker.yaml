# The workers. One that is stopped hands its job back, so they need no disruption budget.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: patchway-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: patchway, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: patchway, app.kubernetes.io/component: worker }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9090" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          args: [worker, --workers, "1", --diff-memory, 4GiB, --diff-threads, "2", --max-spool, 33GiB]
          image: patchway
          envFrom:
            - configMapRef: { name: patchway }
            - secretRef: { name: patchway-backends }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts: [{ name: scratch, mountPath: /data }]
          ports: [{ name: metrics, containerPort: 9090 }]
          # Allows five minutes for a migration.
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
          # Memory is --workers times --diff-memory, and 1 GiB for the worker and the mapped inputs.
          # Storage is the scratch volume, and 1 GiB for logs.
          resources:
            requests: { cpu: "2", memory: 5Gi, ephemeral-storage: 35Gi }
            limits: { memory: 5Gi, ephemeral-storage: 35Gi }
      volumes:
        # A pod that fills this is evicted, so it is larger than --max-spool. That holds four files of
        # the servers' --max-upload: two releases, a payload, and the copy that it is verified on.
        - name: scratch
          emptyDir: { sizeLimit: 34Gi }
