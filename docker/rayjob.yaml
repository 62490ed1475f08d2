# A search on Kubernetes, for KubeRay 1.6 or later. Push the two images where the cluster can pull them, then:
#   kubectl create secret generic autotransfer-token --from-literal=auth_token="$(openssl rand -hex 32)"
#   kubectl apply -f docker/rayjob.yaml
# The claim autotransfer-data holds the recordings and gets the results. Only the head mounts it. To resume the search,
# delete the job and apply it again. For PostgreSQL and MLflow, put PGPASSWORD and the AUTOTRANSFER_ variables of
# compose.yaml's ray-head into a secret named autotransfer.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: autotransfer
spec:
  # --workers is what maxReplicas has room for. Only fits that wait for a place make the autoscaler add workers.
  entrypoint: >-
    autotransfer search /data/trials.npz --out /data/runs/first
    --gpus-per-trial 0.25 --workers 32 --set tune.round=32
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    # The images' version. KubeRay refuses authOptions without it.
    rayVersion: "2.61.0"
    # The operator gives the token to every container, the submitter and the autoscaler too, and uses it itself.
    authOptions: {mode: token, secretName: autotransfer-token}
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          securityContext: {runAsNonRoot: true, fsGroup: 1000}
          containers:
            - name: head
              image: autotransfer:cpu
              envFrom: [{secretRef: {name: autotransfer, optional: true}}]
              resources:
                limits: {cpu: "4", memory: 16Gi}
              volumeMounts: [{name: data, mountPath: /data}]
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: autotransfer-data}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 2
        # A search refuses a cluster that has no worker at its start.
        minReplicas: 1
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            securityContext: {runAsNonRoot: true}
            containers:
              - name: worker
                image: autotransfer:gpu
                resources:
                  limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
