#!/usr/bin/env bash
#SBATCH --job-name=halex-scaling
# A scaling study: one run for each number of ranks, then a table, a CSV file and a plot in NAME-strong/ or
# NAME-weak/. Allocate the largest number.
#   jobs/submit.sh --ntasks=64 --exclusive jobs/scaling.sh strong|weak FILE RANKS... [-- OPTION OF HALEX RUN...]
# A weak study sets parameters.copies to the number of ranks; the file must make its grid grow with that.
set -euo pipefail
for jobs in "${HALEX_JOBS:-}" "$(dirname "$0")" "${SLURM_SUBMIT_DIR:-}/jobs"; do
  [ -f "$jobs/common.sh" ] && break
done
# shellcheck source=jobs/common.sh
source "$jobs/common.sh"
[[ $# -gt 2 && $1 =~ ^(strong|weak)$ ]] || usage
kind=$1 file=$2
split_arguments "${@:3}"
[[ "${items[*]} " =~ ^([1-9][0-9]*\ )+$ ]] || usage

folder=$(basename "${file%.*}")-$kind
mkdir -p "$folder"
summaries=()
for count in "${items[@]}"; do
  growth=()
  [ "$kind" = strong ] || growth=(--set "parameters.copies=$count")
  summaries+=("$folder/ranks-$count.json")
  launch "$count" run "$file" "${growth[@]}" -o "$folder/result.h5" --summary "${summaries[-1]}" --force --quiet \
    "${options[@]}"
done
cd "$folder"
launch 1 scaling "${summaries[@]##*/}"
