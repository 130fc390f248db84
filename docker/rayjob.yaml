# A search on KubeRay 1.6 or later. It needs the image in your registry, a secret `ray-token` with
# the key `auth_token`, and a volume claim `hydrotune-work`. mlflow.yaml has its MLflow server.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: hydrotune
spec:
  # A retry finds the journal on the volume, and resumes.
  entrypoint: hydrotune run quickstart --address auto --out /work/quickstart
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      securityContext: &user {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: submitter
          image: &image hydrotune:0.3.0
          env:
            - &mode {name: RAY_AUTH_MODE, value: token}
            - &token
              name: RAY_AUTH_TOKEN
              valueFrom: {secretKeyRef: {name: ray-token, key: auth_token}}
  rayClusterSpec:
    rayVersion: "2.61.0"
    # Without this the operator has no token for its status checks, and fails a healthy job.
    authOptions: {mode: token, secretName: ray-token}
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          securityContext: *user
          containers:
            - name: head
              image: *image
              env:
                - *mode
                - *token
                - {name: HYDROTUNE_JOBS, value: /work/jobs}
                - {name: MLFLOW_TRACKING_URI, value: "http://mlflow:5000"}
              resources: {limits: {cpu: "2", memory: 4Gi}}
              volumeMounts: [{name: work, mountPath: /work}]
          volumes:
            - {name: work, persistentVolumeClaim: {claimName: hydrotune-work}}
    workerGroupSpecs:
      - groupName: trials
        replicas: 2
        minReplicas: 1
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            securityContext: *user
            containers:
              - name: worker
                image: *image
                env: [*mode, *token]
                resources: {limits: {cpu: "4", memory: 8Gi}}
