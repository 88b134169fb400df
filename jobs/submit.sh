#!/usr/bin/env bash
# Submit a job script with the settings of jobs/site.sh, from any folder.
#   jobs/submit.sh [SBATCH OPTION]... SCRIPT [ARGUMENT]...
#   jobs/submit.sh --ntasks=256 --time=2:00:00 jobs/requeue.sh plume.yaml
set -euo pipefail
# shellcheck source=jobs/common.sh
source "$(dirname "$0")/common.sh"
[ $# -gt 0 ] || usage
read -ra site_options <<<"$HALEX_SBATCH"
HALEX_JOBS=$jobs exec sbatch "${site_options[@]}" "$@"
