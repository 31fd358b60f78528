#!/usr/bin/env bash
# One node of a Ray cluster on plain hosts. It runs until it is stopped. See docs/clusters.md.
#
#   node.sh head IP [options of ray start]          IP is the address at which the workers reach this host
#   node.sh worker IP:6379 [options of ray start]   first copy the head's ~/.ray/auth_token to this host
set -euo pipefail
export RAY_START_HOOK=raresim_dist.sweep.quiet_ray.start_hook
export RAY_AUTH_MODE=${RAY_AUTH_MODE:-token}  # not every version of Ray assumes it

case "$#:${1-}" in
  [01]:*) ;;
  *:head)
    if [[ $RAY_AUTH_MODE == token ]]; then
      ray get-auth-token --generate >/dev/null  # an existing token is kept
    fi
    exec ray start --block --head --node-ip-address="$2" --include-dashboard=false "${@:3}" ;;
  *:worker)
    exec ray start --block --address="$2" "${@:3}" ;;
esac
echo "usage: $0 head IP [OPTION...] | worker IP:PORT [OPTION...]" >&2
exit 2
