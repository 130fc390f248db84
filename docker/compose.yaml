# A Ray head, workers and MLflow on PostgreSQL. docs/how-to/submit-a-job.md has the commands.
name: hydrotune

x-hydrotune: &hydrotune
  image: hydrotune:0.3.0
  pull_policy: never
  init: true
  restart: unless-stopped

x-token: &token
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random secret}

services:
  postgres:
    image: postgres:16.4-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a long random secret}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --username, mlflow, --host, 127.0.0.1]
      interval: 5s
      retries: 20

  mlflow:
    <<: *hydrotune
    build: {context: .., dockerfile: docker/Dockerfile}
    pull_policy: build
    command: [mlflow.sh]
    environment:
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg2://mlflow@postgres/mlflow
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a long random secret}
      MLFLOW_HOST: 0.0.0.0
      MLFLOW_ARTIFACTS: /artifacts
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["artifacts:/artifacts"]
    depends_on: {postgres: {condition: service_healthy}}
    healthcheck:
      test: [CMD, wget, --quiet, --output-document=-, "http://127.0.0.1:5000/health"]
      interval: 5s
      retries: 40

  head:
    <<: *hydrotune
    command: [head.sh]
    environment:
      <<: *token
      RAY_DASHBOARD_HOST: 0.0.0.0
      MLFLOW_TRACKING_URI: http://mlflow:5000
      HYDROTUNE_JOBS: /work/jobs
    ports: ["127.0.0.1:8265:8265"]
    volumes: ["work:/work"]
    shm_size: 2gb
    depends_on: {mlflow: {condition: service_healthy}}
    healthcheck:
      test: [CMD, ray, health-check, --address, "127.0.0.1:6379"]
      interval: 10s
      retries: 12

  worker:
    <<: *hydrotune
    command: [worker.sh, "--num-cpus=${WORKER_CPUS:-1}"]
    environment:
      <<: *token
      RAY_HEAD: head:6379
    shm_size: 2gb
    depends_on: {head: {condition: service_healthy}}
    healthcheck:
      test: [CMD, ray, health-check, --address, "head:6379"]
      interval: 30s

volumes: {database: {}, artifacts: {}, work: {}}
