#!/bin/sh
# Joins the Ray head at RAY_HEAD (HOST:PORT). Further arguments go to `ray start`.
set -eu
: "${RAY_AUTH_TOKEN:?set it to the token of the head}"
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
exec ray start --block --address="${RAY_HEAD:?set it to HOST:PORT}" "$@"
