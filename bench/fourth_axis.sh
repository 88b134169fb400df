#!/usr/bin/env bash
# How the time of the four-dimensional Fokker-Planck example grows with its fourth axis, as in Table 4 of
# Wang, Zhang and Nie (2014).
#
#   bench/fourth_axis.sh [RANKS [CELLS...]]      default: 1 rank, and 4 8 16 32 cells of EB
set -euo pipefail
cd "$(dirname "$0")/.."
build=${HALEX_BUILD:-build}
results=$build/bench-results
ranks=${1:-1}
sizes=("${@:2}")
[ ${#sizes[@]} -gt 0 ] || sizes=(4 8 16 32)
mkdir -p "$results"

number() { sed -n "s/.*\"$1\": *\([0-9.e+-]*\).*/\1/p" "$results/fourth-axis.json"; }

{
  echo "scheme,cells,products,seconds"
  for scheme in auto aciif2; do
    step=()
    [ $scheme = auto ] || step=(--set time.dt=1)
    for cells in "${sizes[@]}"; do
      jobs/local.sh mpirun -n "$ranks" "$build/halex" run examples/wang-zhang-nie/fokker-planck-4d.yaml \
        --set time.scheme=$scheme "${step[@]}" --set network.species.EB.cells="$cells" \
        -o "$results/fourth-axis.h5" --summary "$results/fourth-axis.json" --force --quiet 2>"$results/fourth-axis.log"
      echo "$scheme,$cells,$(number matvecs),$(number solve)"
    done
  done
} | tee "$results/fourth-axis.csv"
