#!/usr/bin/env bash
# The job scripts without SLURM.
set -euo pipefail
unset "${!SLURM_@}"
# shellcheck source=tests/jobs/studies.sh
source "$(dirname "$0")/studies.sh"
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
write_problem

"$root/jobs/requeue.sh" "${stopping[@]}" >requeue.out 2>&1 || fail "requeue.sh"
check_requeue
HALEX_RANKS=1 "$root/jobs/sweep.sh" heat.yaml parameters.D 1/2 2 >sweep.out 2>&1 || fail "sweep.sh"
check_sweep
"$root/jobs/scaling.sh" weak heat.yaml 1 2 >scaling.out 2>&1 || fail "scaling.sh"
check_scaling weak 80

status=0
"$root/jobs/scaling.sh" strong heat.yaml two 2>usage.out || status=$?
[[ $status = 2 && $(<usage.out) = *"strong|weak FILE RANKS"* ]] || fail "a bad count should give the usage"
