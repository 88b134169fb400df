#!/usr/bin/env bash
# Subdomains against global engines on a slow network, and `timeout` against `sync` when ranks stall.
#   bench/latency.sh [RANKS [SIDE]]      by default 2 ranks and 128 x 128 cells; about a minute
# Needs the targets halex_program and bench_delay. The problem is examples/subdomains/scaling.yaml. Seconds
# are set-up plus solve, and the error is the largest difference from an undivided run at a tolerance of 1e-13.
set -euo pipefail
# shellcheck source=bench/delay/common.sh
source "$(dirname "$0")/delay/common.sh"
count=${1:-2}
problem=("parameters.side=${2:-128}")

reference() {
  exported=()
  solve reference 1 "${problem[@]}" exponential.engine=chebyshev exponential.tol=1e-13
}

# conditions LATENCY STALL STALL_EVERY, in seconds.
conditions() {
  exported=("LD_PRELOAD=$build/bench/libbench_delay.so" "DELAY_LATENCY=$1" "DELAY_STALL=$2" "DELAY_STALL_EVERY=$3")
  baseline=
  printf '\nLatency %s s' "$1"
  [ "$2" = 0 ] || printf ', and each rank stalls for %s s about every %s s' "$2" "$3"
  printf '\n%-34s %8s %6s %9s %8s %11s %7s\n' method seconds gain error overlap reductions missed
}

# row LABEL KEY=VALUE...: the gain is over the first row under these conditions.
row() {
  local label=$1 seconds error
  shift
  solve run "$count" "${problem[@]}" "$@"
  seconds=$(awk "BEGIN { print $(value run setup) + $(value run solve) }")
  error=$("$root/jobs/local.sh" "$build/halex" diff run.h5 reference.h5 | awk 'END { print $3 }')
  : "${baseline:=$seconds}"
  printf '%-34s %8.3f %6.1f %9.1e %8s %11s %7s\n' "$label" "$seconds" "$(awk "BEGIN { print $baseline / $seconds }")" \
    "$error" "$(value run overlap)" "$(value run reductions)" "$(value run missed)"
}

{
  reference
  for latency in 0 0.001; do
    conditions "$latency" 0 0
    # Workers keep the whole run within tol, and a global engine each of the 50 steps.
    for engine in krylov mfn chebyshev; do row "global $engine" "exponential.engine=$engine" exponential.tol=1e-8/50; done
    for engine in mfn krylov chebyshev; do row "subdomain, local $engine" "subdomains.local=$engine"; done
  done

  # Many short steps, as in a run whose steps cost about as much as a stall.
  problem+=(time.dt=0.25 time.end=200)
  reference
  problem+=(subdomains.local=chebyshev)
  for setting in "0 0 0" "0.001 0 0" "0 0.002 0.004" "0 0.05 0.1"; do
    # shellcheck disable=SC2086 # three words
    conditions $setting
    row sync
    for limit in 3 15; do
      row "timeout, max_missed $limit" subdomains.exchange=timeout subdomains.wait=0 "subdomains.max_missed=$limit"
    done
  done
} | tee table.txt
