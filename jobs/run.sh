#!/usr/bin/env bash
#SBATCH --job-name=halex
# One run.
#   jobs/submit.sh --ntasks=64 --time=30 jobs/run.sh FILE [OPTION OF HALEX RUN]...
set -euo pipefail
for jobs in "${HALEX_JOBS:-}" "$(dirname "$0")" "${SLURM_SUBMIT_DIR:-}/jobs"; do
  [ -f "$jobs/common.sh" ] && break
done
# shellcheck source=jobs/common.sh
source "$jobs/common.sh"
[ $# -gt 0 ] || usage
launch "$ranks" run "$@"
