# One image for the head, the workers and MLflow. Build it from the top of the repository:
#   docker build -f docker/Dockerfile -t hydrotune:0.3.0 .
FROM python:3.11.9-slim-bookworm

ENV PIP_NO_CACHE_DIR=1 RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true
# KubeRay's health probes call wget. LightGBM and other packages that a job installs need libgomp.
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 wget \
    && rm -rf /var/lib/apt/lists/*

COPY docker/requirements.txt /opt/hydrotune/docker/
RUN pip install -r /opt/hydrotune/docker/requirements.txt
COPY pyproject.toml README.md /opt/hydrotune/
COPY platform /opt/hydrotune/platform
COPY search_spaces /opt/hydrotune/search_spaces
COPY experiments /opt/hydrotune/experiments
RUN pip install --no-deps /opt/hydrotune
COPY docker/head.sh docker/worker.sh docker/mlflow.sh /usr/local/bin/

# The empty cluster file is explained in head.sh. KubeRay starts Ray without that script.
RUN useradd --create-home --uid 1000 hydrotune \
    && install -d -o hydrotune /work /artifacts \
    && echo '{}' >/home/hydrotune/ray_bootstrap_config.yaml
USER 1000
WORKDIR /work
CMD ["hydrotune", "--help"]
