#!/usr/bin/env bash
# Submit a sweep to a cluster's job server, with the current folder as its working folder. See docs/clusters.md.
#
#   RAY_API_SERVER_ADDRESS=http://HEAD:8265 ray-job.sh RESULTS_DIR [arguments of raresim run]
set -euo pipefail

# A job's working folder is a copy that Ray deletes, and results in it would go with it.
if [[ ${1-} != /* ]]; then
  echo "usage: $0 RESULTS_DIR [ARGUMENT...], where RESULTS_DIR is an absolute path on the head" >&2
  exit 2
fi
exec ray job submit --working-dir . --runtime-env-json '{"excludes": ["/results", ".venv", ".git"]}' -- \
  raresim run "${@:2}" runner=cluster runner.address=auto "results_dir='$1'"
