#!/usr/bin/env bash
# Run a command against a private one-node SLURM on loopback, then stop it and remove its files.
# Needs root, and Debian's slurmctld, slurmd, slurm-client and munge. Exits with 77, having
# changed nothing, if the machine has a SLURM configuration of its own.
set -euo pipefail

# The executor plugin drops SLURM_CONF, so the file must be at SLURM's default path.
conf=/etc/slurm/slurm.conf
[ "$(id -u)" = 0 ] || { echo "$0 needs root." >&2; exit 77; }
if [ -e "$conf" ] || [ -L "$conf" ]; then
    echo "$conf exists and is left alone." >&2
    exit 77
fi

state=$(mktemp -d)
chmod 755 "$state"
daemons=()
stop() {
    if [ "$(readlink "$conf")" = "$state/slurm.conf" ]; then
        timeout 10 scancel --user=root 2>/dev/null || true
        rm "$conf"
    fi
    kill "${daemons[@]}" 2>/dev/null || true
    wait || true
    rm -rf "$state"
}
trap stop EXIT
trap 'exit 130' INT TERM

node=$(hostname -s)
cat >"$state/slurm.conf" <<CONF
ClusterName=rareindep
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$state/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
MinJobAge=43200
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=test Nodes=$node Default=YES MaxTime=INFINITE State=UP
CONF
mkdir -p "$(dirname "$conf")" "$state/controller" "$state/node"
ln -s "$state/slurm.conf" "$conf"

(umask 077 && head -c 1024 /dev/urandom >"$state/munge.key")
munged --foreground --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munged.pid" --seed-file="$state/munge.seed" >"$state/munged.log" 2>&1 &
daemons+=($!)
for _ in $(seq 100); do [ -S "$state/munge.socket" ] && break; sleep 0.1; done
slurmctld -D >"$state/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N "$node" >"$state/slurmd.log" 2>&1 &
daemons+=($!)

is_idle() { [ "$(timeout 5 sinfo --noheader --format=%T 2>/dev/null)" = idle ]; }
for _ in $(seq 30); do is_idle && break; sleep 1; done
is_idle || { tail -n 20 "$state"/*.log >&2; echo "SLURM did not start." >&2; exit 1; }

RAREINDEP_SLURM=1 "$@"
