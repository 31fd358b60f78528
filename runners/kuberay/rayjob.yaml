# A sweep on Kubernetes, with KubeRay 1.6 or later. Set the image and the entrypoint. See docs/clusters.md.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: raresim-results
spec:
  accessModes: [ReadWriteOnce]  # only the head mounts it
  resources:
    requests:
      storage: 10Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: raresim
spec:
  # KubeRay answers any failure with a new cluster, which mends a lost head but not a failed cell.
  entrypoint: >-
    raresim run experiment=quickstart --allow-failed-cells runner=cluster runner.address=auto results_dir=/results
  backoffLimit: 3  # each retry does only what is missing
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # a model that runs out of memory cannot take the driver with it
        include-dashboard: "true"  # it serves the job API
      template:
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: head
              image: REGISTRY/raresim:0.1.0
              envFrom:  # MLFLOW_TRACKING_URI and the like; a Secret keeps passwords out of this file and the job list
                - secretRef: {name: raresim-tracking, optional: true}
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: results, mountPath: /results}
          volumes:
            - name: results
              persistentVolumeClaim:
                claimName: raresim-results
    workerGroupSpecs:
      - groupName: workers
        replicas: 1
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: REGISTRY/raresim:0.1.0
                resources:
                  requests: {cpu: "4", memory: 8Gi}
                  limits: {cpu: "4", memory: 8Gi}
