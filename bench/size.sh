#!/usr/bin/env bash
# Whole runs of the three main problems on a large grid: two ranks against one, and the memory per unknown.
#   bench/size.sh [SIDE]        1024 by default; about two minutes
# The memory is the peak of one rank, less that of a run on 16 x 16 cells.
set -euo pipefail
cd "$(dirname "$0")/.."
build=${HALEX_BUILD:-build}
side=${1:-1024}
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

# measure PROBLEM SIDE RANKS: prints the seconds of set-up and solve, and the bytes.
measure() {
  jobs/local.sh mpirun -n "$3" "$build/halex" run "bench/problems/$1.yaml" --set "grid.x.cells=$2" \
    --set "grid.y.cells=$2" --set time.rtol=1e-5 -o "$scratch/run.h5" --summary "$scratch/run.json" --force --quiet
  tr ',{}' '\n' <"$scratch/run.json" | awk -F: '
    /"(setup|solve)"/ { seconds += $2 }
    /"memory"/ { bytes = $2 }
    END { print seconds, bytes }'
}

echo "problem,seconds on one rank,on two,efficiency,doubles per unknown"
for entry in allen-cahn:1 brusselator:2 porous:1; do
  name=${entry%:*}
  echo "$name ${entry#*:} $(measure "$name" 16 1) $(measure "$name" "$side" 1) $(measure "$name" "$side" 2)" |
    awk -v side="$side" '{ printf "%s,%.3g,%.3g,%.2f,%.1f\n", $1, $5, $7, $5 / $7 / 2, ($6 - $4) / (8 * $2 * side ^ 2) }'
done
