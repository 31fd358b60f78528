#!/usr/bin/env bash
# A sweep on a Slurm allocation. Near the time limit it saves and requeues itself. See docs/clusters.md.
#
#   sbatch [--nodes=N --time=...] slurm.sbatch [arguments of raresim run]      with raresim on the PATH
#
#SBATCH --job-name=raresim
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
set -uo pipefail

printf '%s\n' "$@" | python -P -c '
import sys
from raresim_dist.sweep.study.secrets import secrets_in
if any(map(secrets_in, sys.stdin.read().splitlines())):
    print("Warning: an argument holds a secret, and Slurm shows arguments to other users; export MLFLOW_TRACKING_URI.")
'

HEAD_NAME=$SLURMD_NODENAME
HEAD_IP=$(hostname -I | cut -d' ' -f1)
HEAD_PORT=$((20000 + SLURM_JOB_ID % 10000))
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export HEAD_NAME HEAD_IP HEAD_PORT RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_START_HOOK=raresim_dist.sweep.quiet_ray.start_hook
export RAY_gcs_server_port_wait_time_s=300  # how long a worker waits for the head
export RARESIM_CONNECT_TIMEOUT=300  # and the driver, unless the study or an argument sets runner.connect_timeout

node() {
  local role=(--address="$HEAD_IP:$HEAD_PORT")
  if [[ $SLURMD_NODENAME == "$HEAD_NAME" ]]; then
    role=(--head --node-ip-address="$HEAD_IP" --port="$HEAD_PORT" --include-dashboard=false
      --temp-dir="${RAY_TMPDIR:-/tmp}/ray-$SLURM_JOB_ID")
  fi
  # Other ports are left to the system, since another job may share the node.
  exec ray start --block "${role[@]}" --num-cpus="$SLURM_CPUS_ON_NODE" \
    --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0
}
export -f node
srun --whole --no-kill --wait=0 --kill-on-bad-exit=0 --output="slurm-%j-ray.out" bash -c node &

# The same command does only what is missing, so a requeued job resumes.
raresim run "$@" runner=cluster runner.address="$HEAD_IP:$HEAD_PORT" &
driver=$!
trap 'kill -USR1 $driver; wait $driver; scontrol requeue "$SLURM_JOB_ID"; exit' USR1
trap 'kill -TERM $driver; wait $driver; exit' TERM
wait $driver
