#!/bin/bash
# Runs a command beside a SLURM of one node:  with_slurm.sh COMMAND [ARGUMENT ...]
#
# Both are in new namespaces. The network one has only loopback. When the first process of the PID
# one ends, however that happens, the kernel kills every daemon, job and rank that is left in it.
set -euo pipefail

if [ $$ != 1 ]; then
    CLUSTER=$(mktemp -d -t fpso-cluster-XXXXXX)
    export CLUSTER
    trap 'rm -rf "$CLUSTER"' EXIT
    setpriv --pdeathsig KILL \
        unshare --net --uts --ipc --pid --mount-proc --kill-child bash "$0" "$@"
    exit
fi

mount -t tmpfs shm /dev/shm # what killed ranks leave there goes with the namespace
hostname localhost
ip link set dev lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, getaddrinfo tells SLURM there is no IPv4

chmod go+rx "$CLUSTER" # munged insists that anybody can reach its socket
mkdir "$CLUSTER/tmp"
export SLURM_CONF=$CLUSTER/slurm.conf TMPDIR=$CLUSTER/tmp
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_btl_tcp_if_include=lo OMPI_MCA_oob_tcp_if_include=lo
sed "s|@CLUSTER@|$CLUSTER|" "$(dirname "$0")/slurm.conf" > "$SLURM_CONF"

mungekey --create --keyfile="$CLUSTER/key"
munged --foreground --key-file="$CLUSTER/key" --socket="$CLUSTER/munge" \
    --pid-file="$CLUSTER/munged.pid" --seed-file="$CLUSTER/seed" &> "$CLUSTER/munged.log" &

await() {
    for _ in {1..150}; do
        "$@" && return
        sleep 0.2
    done
    echo "SLURM did not start" >&2
    tail "$CLUSTER"/*.log >&2
    exit 1
}
is_idle() { [ "$(sinfo --noheader --format=%t 2> /dev/null)" = idle ]; }

await test -S "$CLUSTER/munge"
slurmctld -D &> "$CLUSTER/slurmctld.log" &
slurmd -D -N localhost &> "$CLUSTER/slurmd.log" &
await is_idle

trap 'exit 130' INT
"$@"
