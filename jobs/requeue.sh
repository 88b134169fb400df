#!/usr/bin/env bash
#SBATCH --job-name=halex
#SBATCH --requeue
#SBATCH --open-mode=append
# A run that stops with a checkpoint before each time limit, and requeues itself until it is done.
#   jobs/submit.sh --ntasks=64 --time=4:00:00 jobs/requeue.sh FILE [OPTION OF HALEX RUN]...
# Without SLURM it starts again at once after each stop.
set -euo pipefail
for jobs in "${HALEX_JOBS:-}" "$(dirname "$0")" "${SLURM_SUBMIT_DIR:-}/jobs"; do
  [ -f "$jobs/common.sh" ] && break
done
# shellcheck source=jobs/common.sh
source "$jobs/common.sh"
[ $# -gt 0 ] || usage

# The seconds that halex may use, or nothing if the job has no limit. squeue gives [[days-]hours:]minutes:seconds.
seconds_allowed() {
  squeue --noheader --jobs="$SLURM_JOB_ID" --format=%L | awk -F '[-:]' -v margin="$HALEX_MARGIN" 'NR == 1 && NF > 1 {
    left = $NF + 60 * $(NF - 1) + (NF > 2 ? 3600 * $(NF - 2) : 0) + (NF > 3 ? 86400 * $1 : 0)
    print left - (margin < left / 4 ? margin : left / 4)
  }'
}

limit=()
if [ -n "${SLURM_JOB_ID:-}" ] && [[ " $* " != *" --max-wall"* ]]; then
  seconds=$(seconds_allowed)
  [ -z "$seconds" ] || limit=(--max-wall "$seconds")
fi

for ((stops = ${SLURM_RESTART_COUNT:-0} + 1; ; stops++)); do
  status=0
  launch "$ranks" run "$@" --restart "${limit[@]}" || status=$?
  [ "$status" = 75 ] || exit "$status"
  if [ "$stops" -ge "$HALEX_MOST_STOPS" ]; then
    echo "Giving up after $stops stops; submit the job again to go on." >&2
    exit 75
  fi
  echo "Stop $stops; the run goes on from its checkpoint."
  [ -z "${SLURM_JOB_ID:-}" ] || exec scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
done
