#!/usr/bin/env bash
# Work against precision for the engines, on exp(tau A) v with the operator of the porous benchmark.
#   bench/engines.sh [options of bench_exponential, such as -cells 128]
# Writes engines.csv and engines.svg under bench-results in the build folder.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
build=${HALEX_BUILD:-$root/build}
results=$build/bench-results
mkdir -p "$results"

"$root/jobs/local.sh" "$build/bench/bench_exponential" -problem "$root/bench/problems/porous.yaml" -sweep "$@" |
  tee "$results/engines.csv"
names=$(tail -n +2 "$results/engines.csv" | cut -d, -f1 | sort -u | xargs)

cd "$results"
gnuplot <<PLOT
set terminal svg size 1100,450 background "white"
set output "engines.svg"
set datafile separator ","
set logscale xy
set format y "1e%T"
set ylabel "relative error"
set grid
set key outside below
set multiplot layout 1,2
do for [work = 4:5] {
  set xlabel (work == 4 ? "seconds" : "products, or iterations of the linear solver")
  plot for [name in "$names"] "< grep ^".name.", engines.csv" using work:3 with linespoints title name
}
PLOT
echo "drew $results/engines.svg"
