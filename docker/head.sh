#!/bin/sh
# Starts a Ray head with the job server. Further arguments go to `ray start`.
set -eu
: "${RAY_AUTH_TOKEN:?set it to a long random secret}"
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
# Without this file Ray asks the cloud metadata addresses where it runs, even with statistics off.
[ -e "$HOME/ray_bootstrap_config.yaml" ] || echo '{}' >"$HOME/ray_bootstrap_config.yaml"
# The head runs the driver, and no trials.
exec ray start --head --block --port=6379 --num-cpus=0 \
  --dashboard-host="${RAY_DASHBOARD_HOST:-127.0.0.1}" "$@"
