#!/usr/bin/env bash
# Events per second, and work against precision beside exponential schemes, on the 100 x 100 fracture.
#   bench/events.sh [PROBLEM.yaml]        UNITS="1e-6 1e-7" and RTOLS="1e-3" choose the runs
# The error is the relative 2-norm at the end. Seconds include set-up, and for events the cost estimate.
# Writes events.csv and events.svg under bench-results in the build folder.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
build=${HALEX_BUILD:-$root/build}
problem=${1:-$root/examples/porous/fracture-diffusion.yaml}
results=$build/bench-results
mkdir -p "$results"

halex() { "$root/jobs/local.sh" "$build/halex" "$@"; }

# solve NAME KEY=VALUE...
solve() {
  local name=$1 setting options=()
  shift
  for setting in output=null "$@"; do options+=(--set "$setting"); done
  halex run "$problem" -o "$results/$name.h5" --summary "$results/$name.json" --force --quiet "${options[@]}"
}

member() { grep -o "\"$1\": *[0-9][0-9.e+-]*" "$results/events-run.json" | head -n 1 | sed 's/.*: *//'; }

# measure SCHEME KEY VALUE
measure() {
  local error
  solve events-run time.scheme="$1" time.mass_unit=null "$2=$3"
  error=$(halex diff "$results/events-run.h5" "$results/events-reference.h5" | awk '$1 == "c" { e = $NF } END { print e }')
  awk -v row="$1,$3,$error" -v setup="$(member setup)" -v solve="$(member solve)" -v events="$(member events)" \
    'BEGIN { printf "%s,%.4g,%.0f,%.3g\n", row, setup + solve, events, events / solve }'
}

solve events-reference time.scheme=epirk4s3a time.mass_unit=null time.rtol=1e-11
{
  echo "scheme,mass_unit or rtol,error,seconds,events,events per second"
  for scheme in bas bast eas east bas-casc eas-casc; do
    for unit in ${UNITS:-1e-6 1e-7 1e-8}; do measure "$scheme" time.mass_unit "$unit"; done
  done
  for scheme in auto ros2; do
    for rtol in ${RTOLS:-1e-2 1e-4 1e-6}; do measure "$scheme" time.rtol "$rtol"; done
  done
} | tee "$results/events.csv"

cd "$results"
gnuplot <<'PLOT'
set terminal svg size 700,450 background "white"
set output "events.svg"
set datafile separator ","
set logscale xy
set format y "1e%T"
set xlabel "seconds"
set ylabel "relative error"
set grid
set key outside right
plot for [name in "bas bast eas east bas-casc eas-casc auto ros2"] \
  "< grep ^".name.", events.csv" using 4:3 with linespoints title name
PLOT
echo "drew $results/events.svg"
