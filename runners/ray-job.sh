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

# `ray job list` shows a job's command and variables, and either may hold a password. So both travel in a package of
# their own, which raresim_dist/job.py reads and deletes.
private=$(mktemp -d /tmp/raresim-job.XXXXXXXX)
trap 'rm -rf "$private"' EXIT
package=$private/raresim_submission
mkdir "$package"
od -An -N32 -tx1 /dev/urandom >"$package/salt"  # Ray names a package by its hash, and reuses one that it has
printf '%s\0' "$@" >"$package/arguments"
for name in "${!MLFLOW_@}" "${!DATABRICKS_@}"; do
  printf '%s=%s\0' "$name" "${!name}"
done >"$package/environment"

export RAY_RUNTIME_ENV_IGNORE_GITIGNORE=1  # data is often git-ignored; .rayignore still holds
excludes='["/results", ".venv", ".peers", ".git", ".env"]'
ray job submit --working-dir . --runtime-env-json "{\"excludes\": $excludes, \"py_modules\": [\"$package\"]}" -- \
  python -P -m raresim_dist.job
