#!/usr/bin/env bash
# The job scripts under a real one-node SLURM, which lives and dies in a network namespace of its own.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
if [ "${1:-}" != isolated ]; then
  for program in slurmctld slurmd sbatch munged ip unshare; do
    command -v "$program" >/dev/null || { echo "skipped: $program is not installed"; exit 77; }
  done
  if [ "$(id -u)" != 0 ] || ! unshare --net true 2>/dev/null; then
    echo "skipped: a private SLURM needs root, and permission for a network namespace"
    exit 77
  fi
  unset "${!SLURM_@}" "${!SBATCH_@}"
  exec unshare --net bash "$0" isolated
fi

# shellcheck source=tests/jobs/studies.sh
source "$(dirname "$0")/studies.sh"
# shellcheck source=tests/jobs/cluster.sh
source "$(dirname "$0")/cluster.sh"
folder=$(mktemp -d)
trap 'stop_cluster; rm -rf "$folder"' EXIT
trap 'exit 1' INT TERM
chmod 755 "$folder"
cd "$folder"
write_problem
start_cluster || fail "SLURM did not start"
export OMPI_MCA_if_base_retain_loopback=1 OMPI_MCA_oob_tcp_if_include=lo # the only network here
export HALEX_SBATCH="--partition=debug --parsable"

submit() {
  "$root/jobs/submit.sh" --ntasks=2 "$@"
}

queue_is_empty() {
  [ -z "$(squeue --noheader)" ]
}

submit --output=requeue.out "$root/jobs/requeue.sh" "${stopping[@]}"
submit --output=srun.out "$root/jobs/run.sh" heat.yaml -o srun.h5 --summary srun.json
submit --output=sweep-%a.out --array=1-2 "$root/jobs/sweep.sh" heat.yaml parameters.D 1/2 2
submit --output=weak.out "$root/jobs/scaling.sh" weak heat.yaml 1 2
HALEX_LAUNCHER=mpirun submit --output=strong.out "$root/jobs/scaling.sh" strong heat.yaml 1 2
# A job with a time limit gives halex the time that is left, less the margin.
HALEX=$(type -P echo) submit --output=limit.out --time=1-01:00:00 "$root/jobs/requeue.sh" heat.yaml

# A signal to the script reaches the ranks under either launcher, and they leave a checkpoint.
for launcher in "srun --mpi=pmix" mpirun; do
  name=signal-${launcher%% *}
  job=$(HALEX_LAUNCHER=$launcher submit --output="$name.out" "$root/jobs/run.sh" heat.yaml -o "$name.h5" \
    --summary "$name.json" --set time.end=1e9)
  patiently test -s "$name.h5" || fail "$name did not start"
  scancel --batch --signal=USR1 "$job"
  patiently test -s "$name.json" || fail "$name did not stop"
done

patiently queue_is_empty || fail "the jobs did not finish"
check_requeue
check_sweep
check_scaling weak 80
check_scaling strong 40
expect srun.json ranks 2
expect signal-srun.json status stopped
expect signal-mpirun.json status stopped
grep -Eq -- '--max-wall 898[0-9][0-9]$' limit.out || fail "the limit should be 25 hours less two minutes"
