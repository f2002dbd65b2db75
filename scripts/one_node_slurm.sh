#!/usr/bin/env bash
# Runs a command beside a Slurm cluster of one node on loopback, and stops the cluster afterwards.
# It needs Debian's slurm-wlm and munge, runs as the calling user, and keeps everything in a temporary folder.
#
#   scripts/one_node_slurm.sh dlac experiment examples/flags.toml --slurm --jobs 2
set -euo pipefail
PATH=$PATH:/usr/sbin
folder=$(mktemp -d)
daemons=()
trap 'kill "${daemons[@]}" 2>/dev/null; wait; rm -rf "$folder"' EXIT
chmod 755 "$folder"
mkdir "$folder"/{state,spool}
(umask 077 && head -c 1024 /dev/urandom >"$folder/key")

export SLURM_CONF=$folder/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=one
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$folder/munge
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc)
PartitionName=all Nodes=localhost Default=YES
END

munged --foreground --key-file="$folder/key" --socket="$folder/munge" --pid-file="$folder/munge.pid" \
    --seed-file="$folder/seed" 2>"$folder/munged.log" &
daemons+=($!)
sleep 1
slurmctld -D 2>"$folder/slurmctld.log" &
daemons+=($!)
slurmd -D -N localhost 2>"$folder/slurmd.log" &
daemons+=($!)

for _ in $(seq 30); do
    if [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; then
        "$@"
        exit
    fi
    sleep 1
done
echo "Slurm did not start:" >&2
tail "$folder"/*.log >&2
exit 1
