# shellcheck shell=bash
# What bench/latency.sh and bench/traffic.sh share. They work in their own folder of results.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
build=$(realpath "${HALEX_BUILD:-build}")
results=$build/bench-results/$(basename "$0" .sh)
mkdir -p "$results"
cd "$results" || exit

# solve NAME RANKS KEY=VALUE...: run the scaling example into NAME.h5 and NAME.json. The ranks get the
# variables of the array `exported`.
exported=()
solve() {
  local name=$1 ranks=$2 word options=() launcher=(mpirun -n "$2")
  shift 2
  for word in "$@"; do options+=(--set "$word"); done
  for word in "${exported[@]}"; do launcher+=(-x "$word"); done
  [ "$ranks" -gt 1 ] || launcher=()
  "$root/jobs/local.sh" "${launcher[@]}" "$build/halex" run "$root/examples/subdomains/scaling.yaml" \
    "${options[@]}" -o "$name.h5" --summary "$name.json" --force --quiet </dev/null
}

# value NAME KEY: a number of a summary.
value() {
  awk -v key="\"$2\":" '$1 == key { sub(",", "", $2); print $2; exit }' "$1.json"
}
