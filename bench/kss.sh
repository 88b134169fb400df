#!/usr/bin/env bash
# Operator products against the size of the grid, for Krylov and for KSS without and with denoising,
# on the Allen-Cahn and Burgers problems of Cibotarica (2015).
#   bench/kss.sh
# Writes kss.csv under bench-results in the build folder.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
build=${HALEX_BUILD:-$root/build}
results=$build/bench-results
mkdir -p "$results"
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

# The first number under this key in the summary.
field() {
  grep -o "\"$1\": *[0-9.e+-]*" "$scratch/run.json" | head -1 | sed 's/.*: *//'
}

measure() {
  local problem=$1 cells=$2 method=$3 setting=$4
  "$root/jobs/local.sh" "$build/halex" run "$root/examples/cibotarica/$problem.yaml" --quiet --force \
    -o "$scratch/run.h5" --summary "$scratch/run.json" --set "parameters.n=$cells" --set "$setting"
  echo "$problem,$cells,$method,$(field steps),$(field matvecs),$(field solve)"
}

{
  echo problem,cells,method,steps,products,seconds
  for case in allen-cahn:50 allen-cahn:150 allen-cahn:300 burgers:500 burgers:1500; do
    measure "${case%:*}" "${case#*:}" krylov exponential.engine=krylov
    measure "${case%:*}" "${case#*:}" kss-plain exponential.denoise=0
    measure "${case%:*}" "${case#*:}" kss-denoised exponential.engine=kss
  done
} | tee "$results/kss.csv"
