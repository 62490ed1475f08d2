#!/bin/bash
# Start Ray over a Slurm allocation and run a search on it. With the environment that has AutoTransfer activated:
#   sbatch --nodes 2 --cpus-per-task 16 --mem 32G slurm/autotransfer.sbatch search trials.npz --out runs/first
# Shortly before its time limit the job requeues itself, and any requeued job resumes the search.
# It sets no memory, as Slurm refuses any two of --mem, --mem-per-cpu and --mem-per-gpu, wherever they are given.
#
#SBATCH --job-name=autotransfer
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -euo pipefail

# Without a limit, a job too short to finish any fit would come back for ever.
most_requeues=${AUTOTRANSFER_REQUEUES:-20}

fail() {
    echo "Error: $1" >&2
    exit "${2:-1}"
}

[[ ${SLURM_JOB_ID:-} && $# -gt 0 ]] || fail "Run this as: sbatch autotransfer.sbatch search DATA --out DIR" 2
for program in autotransfer ray; do
    command -v $program >/dev/null || fail "$program is not on the PATH. Activate its environment before sbatch." 2
done

# Other users can reach these ports, so each job has a token of its own. The rest keeps Ray from calling out.
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 RAY_START_HOOK=autotransfer.execution.start_hook.minimal_node
unset RAY_ADDRESS RAY_AUTH_TOKEN_PATH

# The address of this node's name. Where /etc/hosts gives the name a loopback address, that of its first interface.
own_address() {
    { getent ahostsv4 "$(hostname)"; hostname -I; } | awk '$1 ~ /^[0-9.]+$/ && $1 !~ /^127\./ && !n++ {print $1}'
}

# Start this node's Ray in the background, on free ports, with the CPUs and GPUs that the job has here.
start_node() {
    # Not $TMPDIR, which may be shared between nodes or too long for the path of a socket.
    folder=$(mktemp -d /tmp/ray-XXXXXX)
    address=$(own_address) || true
    ray start --block --temp-dir "$folder" --node-ip-address "${address:-127.0.0.1}" \
        --num-cpus "$SLURM_CPUS_ON_NODE" --num-gpus "${SLURM_GPUS_ON_NODE:-0}" \
        --min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0 "$@" >"$folder/start.log" 2>&1 &
    node=$!
    trap stop_node EXIT
}

# End the search, then the other nodes, then this one, and remove its files.
stop_node() {
    trap '' TERM USR1
    [[ -z $search ]] || kill "$search" 2>/dev/null || true
    for process in $search $workers; do wait "$process" || true; done
    kill "$node" 2>/dev/null || true
    wait "$node" || true
    rm -rf "$folder"
}

# Run a node until standard input ends. If Slurm ended it instead, it would have no time to remove its files.
run_worker() {
    search='' workers=''
    trap 'exit 0' TERM
    start_node --address "$1"
    cat <&0 >/dev/null 2>&1 &
    wait -n || fail "Ray has ended on $(hostname): $(tail -n 5 "$folder/start.log")"
}

requeue() {
    if [[ $search ]]; then
        kill "$search" 2>/dev/null || true
        wait "$search" && exit 0
    fi
    ((${SLURM_RESTART_COUNT:-0} < most_requeues)) ||
        fail "The job has run out of time after $most_requeues requeues. Submit it again to resume the search."
    stop_node 2>/dev/null
    trap - EXIT
    echo "The job's time is nearly up. It is requeued, and will resume the search." >&2
    exec scontrol requeue "$SLURM_JOB_ID"
}

search='' workers=''
start_node --head --port 0 --include-dashboard=false
trap requeue USR1
until [[ -s $folder/ray_current_cluster ]]; do
    kill -0 "$node" 2>/dev/null || fail "Ray did not start: $(tail -n 20 "$folder/start.log")"
    sleep 0.5
done
head=$(<"$folder/ray_current_cluster")

# In the background, since bash handles no signal during a command.
autotransfer "$@" --address "$head" &
search=$!

# The search uses the other nodes as they join. Their input ends when it does.
others=$((SLURM_JOB_NUM_NODES - 1))
if ((others)); then
    export -f fail own_address start_node stop_node run_worker
    tail --pid "$search" -f /dev/null |
        srun --nodes $others --ntasks $others --exclude "$SLURMD_NODENAME" --cpus-per-task "$SLURM_CPUS_PER_TASK" \
            --export ALL --kill-on-bad-exit=0 --wait 0 bash -c "run_worker $head" &
    workers=$!
fi
wait "$search"
