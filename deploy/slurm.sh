#!/bin/bash
# A search on a Ray cluster made of this job's nodes. Before its time is up, the job saves its work and
# requeues itself, as often as it takes. See docs/clusters.md.
#
#   sbatch [SBATCH OPTIONS] deploy/slurm.sh ALIGNMENT -o DIR [OPTIONS OF treesweep search]
#
#SBATCH --job-name=treesweep
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
set -euo pipefail

# --force is meant for the first start. A requeued job must resume.
arguments=()
for argument in "$@"; do
    if [[ $argument != --force || ${SLURM_RESTART_COUNT:-0} == 0 ]]; then
        arguments+=("$argument")
    fi
done

RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
# Not TMPDIR, which may be too long for the paths of Ray's sockets.
RAY_TMPDIR=$(mktemp -d /tmp/tsXXXXXX)
export RAY_AUTH_TOKEN RAY_TMPDIR RAY_USAGE_STATS_ENABLED=0
unset RAY_ADDRESS
trap 'rm -rf "$RAY_TMPDIR"' EXIT

# The head holds a descriptor for each worker. srun passes the limit on to the other nodes.
ulimit -Sn "$(ulimit -Hn)"
if (($(ulimit -Sn) < 65535)); then
    echo "Only $(ulimit -Sn) files may be open, which limits the cluster to about as many workers" >&2
fi

driver="" time_is_up=""
trap 'time_is_up=1; kill -TERM "$driver" 2>/dev/null || true' USR1
# SLURM itself requeues a job that it preempts. The script only has to outlive the driver's last save.
trap 'kill -TERM "$driver" 2>/dev/null || true' TERM

# Ray does not see the allocation, so each node is told its share. Free ports let jobs share a node.
start_ray() {
    # shellcheck disable=SC2016  # the variable is read on that node
    srun --overlap --whole --nodes=1 --ntasks=1 --nodelist="$1" \
        bash -c 'exec ray start --block --num-cpus="$SLURM_CPUS_ON_NODE" "$@" >/dev/null' ray \
        --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 "${@:2}" &
}

start_ray "$SLURMD_NODENAME" --head --port=0 --include-dashboard=false
head=$!
address_file=$RAY_TMPDIR/ray/ray_current_cluster
until [[ -s $address_file ]]; do
    kill -0 "$head" 2>/dev/null || { echo "Ray's head did not start" >&2; exit 1; }
    sleep 1
done
address=$(<"$address_file")
for node in $(scontrol show hostnames "$SLURM_JOB_NODELIST"); do
    [[ $node == "$SLURMD_NODENAME" ]] || start_ray "$node" --address="$address"
done

# Ray would quietly go on without a node that cannot reach the head.
joined=0
for ((tries = 0; tries < 40 && joined < SLURM_JOB_NUM_NODES; tries++)); do
    [[ -z $time_is_up ]] || break
    sleep 2
    joined=$(timeout 20 ray status --address="$address" 2>/dev/null | awk '
        /^[A-Za-z ]+:/ { counting = /^(Active|Idle):/ } counting && /^ [0-9]+ / { sum += $1 } END { print sum + 0 }') || true
done
if ((joined < SLURM_JOB_NUM_NODES)); then
    echo "Only $joined of $SLURM_JOB_NUM_NODES nodes have joined Ray at $address; check the network between them" >&2
else
    echo "All $joined nodes have joined Ray" >&2
fi

if [[ -n $time_is_up ]]; then
    echo "The time limit leaves no time to work; raise --time" >&2
    exit 1
fi
treesweep search "${arguments[@]}" --ray "$address" &
driver=$!
# A signal ends `wait` early, so it is repeated until the driver has gone.
while kill -0 "$driver" 2>/dev/null; do
    wait "$driver" || true
done
status=0
wait "$driver" || status=$?

if [[ -n $time_is_up && $status != 0 ]]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
