# Needs the secrets `patchway-backends` and `patchway-admin`: see docs/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources: [api.yaml, worker.yaml, gc.yaml]

images:
  # Add `newName`: the repository that you pushed the image to.
  - name: patchway
    newTag: 0.1.0

configMapGenerator:
  - name: patchway
    literals:
      - PATCHWAY_STORE_URL=s3://patchway
      - AWS_REGION=us-east-1
      - PATCHWAY_LOG_FORMAT=json
      # Each pod's --max-spool and storage follow from this.
      - PATCHWAY_MAX_UPLOAD=8GiB
      # Keeps /metrics off the Service.
      - PATCHWAY_METRICS_LISTEN=0.0.0.0:9090
