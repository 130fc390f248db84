#!/bin/sh
# Starts an MLflow server. A database password belongs in PGPASSWORD, not in the URI.
set -eu
: "${MLFLOW_BACKEND_STORE_URI:?set it, as in postgresql://mlflow@HOST/mlflow}"
export MLFLOW_DISABLE_TELEMETRY=true MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false
exec mlflow server --host "${MLFLOW_HOST:-127.0.0.1}" --port 5000 --workers "${MLFLOW_WORKERS:-2}" \
  --artifacts-destination "${MLFLOW_ARTIFACTS:?set it to a folder}" \
  --allowed-hosts 'mlflow:5000,localhost:*,127.0.0.1:*' "$@"
