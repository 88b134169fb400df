#!/usr/bin/env bash
#SBATCH --job-name=halex-sweep
# One run for each value of a key, into NAME-sweep/KEY=VALUE.h5 and .json.
#   jobs/submit.sh --ntasks=16 --array=1-3 jobs/sweep.sh FILE KEY VALUE... [-- OPTION OF HALEX RUN...]
#   jobs/sweep.sh plume.yaml parameters.D 0.01 0.1 1
# Task n of a job array takes the n-th value; without an array they run in turn. Finished runs are left alone.
set -euo pipefail
for jobs in "${HALEX_JOBS:-}" "$(dirname "$0")" "${SLURM_SUBMIT_DIR:-}/jobs"; do
  [ -f "$jobs/common.sh" ] && break
done
# shellcheck source=jobs/common.sh
source "$jobs/common.sh"
[ $# -gt 2 ] || usage
file=$1 key=$2
split_arguments "${@:3}"
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
  if [ "$SLURM_ARRAY_TASK_ID" -lt 1 ] || [ "$SLURM_ARRAY_TASK_ID" -gt ${#items[@]} ]; then
    echo "There is no value number $SLURM_ARRAY_TASK_ID; use --array=1-${#items[@]}." >&2
    exit 2
  fi
  items=("${items[SLURM_ARRAY_TASK_ID - 1]}")
fi

folder=$(basename "${file%.*}")-sweep
mkdir -p "$folder"
failure=0
for value in "${items[@]}"; do
  stem=$folder/$key=${value//\//_over_}
  launch "$ranks" run "$file" --set "$key=$value" -o "$stem.h5" --summary "$stem.json" --restart "${options[@]}" ||
    failure=$?
done
exit "$failure"
