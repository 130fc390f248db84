# The MLflow server that rayjob.yaml logs to. It needs a volume claim `hydrotune-mlflow`.
# A stock server refuses the host name `mlflow`. mlflow.sh allows it.
apiVersion: apps/v1
kind: Deployment
metadata: {name: mlflow}
spec:
  strategy: {type: Recreate}
  selector: {matchLabels: {app: mlflow}}
  template:
    metadata: {labels: {app: mlflow}}
    spec:
      # Kubernetes would set MLFLOW_PORT to a URL, which MLflow would take for its own option.
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: mlflow
          image: hydrotune:0.3.0
          command: [mlflow.sh]
          env:
            - {name: MLFLOW_HOST, value: 0.0.0.0}
            - {name: MLFLOW_BACKEND_STORE_URI, value: "sqlite:////artifacts/mlflow.db"}
            - {name: MLFLOW_ARTIFACTS, value: /artifacts/files}
          readinessProbe: {httpGet: {path: /health, port: 5000}}
          volumeMounts: [{name: store, mountPath: /artifacts}]
      volumes:
        - {name: store, persistentVolumeClaim: {claimName: hydrotune-mlflow}}
---
apiVersion: v1
kind: Service
metadata: {name: mlflow}
spec:
  selector: {app: mlflow}
  ports: [{port: 5000}]
