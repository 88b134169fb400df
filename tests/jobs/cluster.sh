# shellcheck shell=bash
# A one-node SLURM in the current folder, for a test that has a network namespace to itself.
daemons=()

stop_cluster() {
  [ ${#daemons[@]} -lt 3 ] || timeout 10 scancel --user=root || true
  for ((k = ${#daemons[@]} - 1; k >= 0; k--)); do
    kill "${daemons[k]}" 2>/dev/null || true
    wait "${daemons[k]}" || true
  done
}

# patiently COMMAND...: until it succeeds, for up to two minutes.
patiently() {
  local deadline=$((SECONDS + 120))
  until "$@"; do
    [ "$SECONDS" -lt "$deadline" ] || return 1
    sleep 0.2
  done
}

node_is_idle() {
  [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]
}

start_cluster() {
  local host state=$PWD/slurm
  host=$(hostname -s)
  ip link set lo up
  ip address add 127.0.0.2/8 dev lo # name lookups need an address besides 127.0.0.1
  mkdir -p "$state/controller" "$state/node"
  head -c 128 /dev/urandom >"$state/key"
  chmod 600 "$state/key"
  echo CgroupPlugin=cgroup/v1 >"$state/cgroup.conf"
  cat >"$state/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$state/munge,cred_expire=5
SlurmUser=root
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/controller.pid
SlurmdPidFile=$state/node.pid
SlurmctldLogFile=$state/controller.log
SlurmdLogFile=$state/node.log
TmpFS=$state
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerType=sched/builtin
SchedulerParameters=sched_interval=1,batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 State=UNKNOWN
PartitionName=debug Nodes=ALL Default=YES State=UP
CONF
  export SLURM_CONF=$state/slurm.conf
  munged --foreground --force --socket="$state/munge" --key-file="$state/key" --pid-file="$state/munge.pid" \
    --seed-file="$state/seed" >"$state/munge.log" 2>&1 &
  daemons+=($!)
  patiently test -S "$state/munge"
  slurmctld -D -c >/dev/null 2>&1 &
  daemons+=($!)
  slurmd -D >/dev/null 2>&1 &
  daemons+=($!)
  patiently node_is_idle
}
