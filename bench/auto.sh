#!/usr/bin/env bash
# The CPU time of `auto` over that of the fastest method that a user could name, on the problems of bench/auto.
#   bench/auto.sh [problem files]
# Times leave out the start of the program, and count as 0.02 s at least. A named method is stopped once it has
# taken clearly longer than the fastest so far. All run at the same rtol, whatever error that gives them.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
halex=${HALEX_BUILD:-$root/build}/halex
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
[ $# -gt 0 ] || set -- "$root"/bench/auto/*.yaml

methods=(rk3 rk4 rock4 bdf5 etdrk4 iif2 epirk4s3a epirk4s3a/chebyshev epirk4s3a/krylov epirk4s3a/rational exprb43 petsc)
longest=${HALEX_LONGEST:-20} # seconds that `auto` may take

# measure LIMIT PROBLEM [options]: sets `wall` and `cpu`, or fails if the run fails or passes the limit.
measure() {
  local TIMEFORMAT='%R %U %S' user system
  { time timeout -s KILL "$1" "$root/jobs/local.sh" "$halex" run "$2" -o "$scratch/result.h5" --force --quiet \
    "${@:3}" >/dev/null 2>&1; } 2>"$scratch/time" || return 1
  read -r wall user system <"$scratch/time"
  cpu=$(awk "BEGIN { net = $user + $system - $start; print (net > 0.02 ? net : 0.02) }")
}

start=0
measure "$longest" "$root/bench/auto/ignition.yaml" --set time.end=1e-9
start=$cpu

printf '%-16s %8s %8s %6s  %s\n' problem auto named ratio method
for problem in "$@"; do
  if ! measure "$longest" "$problem"; then
    wall=$longest
    cpu=inf
  fi
  auto=$cpu
  limit=$wall
  best=inf
  winner="none in time"

  for method in "${methods[@]}"; do
    options=(--set "time.scheme=${method%/*}")
    [[ $method != */* ]] || options+=(--set "exponential.engine=${method#*/}")
    [ "$method" != petsc ] || options+=(-ts_type bdf -ts_bdf_order 4 -pc_type lu)
    measure "$(awk "BEGIN { print 1.5 * $limit }")" "$problem" "${options[@]}" || continue
    if [ "$best" = inf ] || awk "BEGIN { exit !($cpu < $best) }"; then
      best=$cpu
      winner=$method
      limit=$wall
    fi
  done

  ratio=-
  [[ $auto = inf || $best = inf ]] || ratio=$(awk "BEGIN { printf \"%.2f\", $auto / $best }")
  printf '%-16s %8.2f %8.2f %6s  %s\n' "$(basename "$problem" .yaml)" "$auto" "$best" "$ratio" "$winner"
done
