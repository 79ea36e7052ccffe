# Removes the blobs that nothing needs, every night.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: patchway-gc
spec:
  schedule: "17 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      template:
        metadata:
          labels: { app.kubernetes.io/name: patchway, app.kubernetes.io/component: gc }
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            fsGroup: 10001
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: gc
              args: [gc]
              image: patchway
              envFrom:
                - configMapRef: { name: patchway }
                - secretRef: { name: patchway-backends }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts: [{ name: scratch, mountPath: /data }]
              resources:
                requests: { cpu: 100m, memory: 256Mi }
                limits: { memory: 1Gi }
          volumes:
            - name: scratch
              emptyDir: { sizeLimit: 100Mi }
