# A search on Kubernetes, for the KubeRay operator. Push the two images where the cluster can pull them, then:
#   kubectl create secret generic autotransfer --from-literal=RAY_AUTH_TOKEN="$(openssl rand -hex 32)"
#   kubectl apply -f docker/rayjob.yaml
# The claim autotransfer-data holds the recordings and gets the results. Only the head mounts it. Applying the job anew
# resumes the search. For PostgreSQL and MLflow, add the variables of compose.yaml's ray-head to the secret.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: autotransfer
spec:
  entrypoint: autotransfer search /data/trials.npz --out /data/runs/first --gpus-per-trial 0.25 --set tune.round=32
  shutdownAfterJobFinishes: true
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      containers:
        - name: submitter
          image: autotransfer:cpu
          envFrom: [{secretRef: {name: autotransfer}}]
  rayClusterSpec:
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          securityContext: {runAsNonRoot: true, fsGroup: 1000}
          containers:
            - name: head
              image: autotransfer:cpu
              envFrom: [{secretRef: {name: autotransfer}}]
              resources:
                limits: {cpu: "4", memory: 16Gi}
              volumeMounts: [{name: data, mountPath: /data}]
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: autotransfer-data}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 2
        minReplicas: 1
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            securityContext: {runAsNonRoot: true}
            containers:
              - name: worker
                image: autotransfer:gpu
                env:
                  - name: RAY_AUTH_TOKEN
                    valueFrom: {secretKeyRef: {name: autotransfer, key: RAY_AUTH_TOKEN}}
                resources:
                  limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
