#!/usr/bin/env bash
# Counts communication on 1 to 64 ranks, checks that memory per rank falls, and projects global Krylov
# against subdomains to 100,000 ranks.
#   bench/traffic.sh [SIDE [LATENCY BANDWIDTH]]      by default 64 x 64 cells a rank; about two minutes
# Needs the targets halex_program and bench_pingpong. The ranks may oversubscribe the machine, for only
# counts are taken from them. Give the seconds and bytes per second of your network, as printed by
# bench_pingpong across two nodes, to add it to the projection.
set -euo pipefail
# shellcheck source=bench/delay/common.sh
source "$(dirname "$0")/delay/common.sh"
side=${1:-64}
krylov=(exponential.engine=krylov)
subdomain=(subdomains.local=krylov)

counts() {
  echo "Per step and rank, with $side x $side cells a rank"
  printf '%-10s %6s %10s %9s %9s %11s %8s\n' engine ranks exchanges messages bytes reductions overlap
  for count in 1 4 9 16 36 64; do
    for engine in krylov subdomain; do
      local -n settings=$engine
      solve run "$count" "parameters.side=$side" "parameters.copies=$count" time.end=16 "${settings[@]}"
      for key in steps ranks exchanges messages bytes reductions overlap; do value run "$key"; done | xargs |
        awk -v engine="$engine" '{ each = $1 * $2
          printf "%-10s %6d %10.1f %9.1f %9.0f %11.2f %8d\n", engine, $2, $3 / each, $4 / each, $5 / each, $6 / $1, $7 }'
    done
  done
}

memory() {
  echo "Peak megabytes of a rank on 1536 x 1536 cells, less those on a tiny grid"
  printf '%6s %10s %10s\n' ranks krylov subdomain
  for count in 1 4 16; do
    printf '%6d' "$count"
    for engine in krylov subdomain; do
      local -n settings=$engine
      solve tiny "$count" parameters.side=16 time.dt=0.1 time.end=0.1 "${settings[@]}"
      solve run "$count" parameters.side=1536 time.dt=0.1 time.end=0.1 "${settings[@]}"
      printf ' %10d' $((($(value run memory) - $(value tiny memory)) / 1000000))
    done
    echo
  done
}

# The least of three timings of one step of one rank's work. The first argument is the number of tiles run.
step_seconds() {
  local tiles=$1
  shift
  for _ in 1 2 3; do
    solve run 1 "parameters.side=$side" "parameters.copies=$tiles" "$@"
    awk "BEGIN { print $(value run solve) / $(value run steps) / $tiles }"
  done | sort -g | head -n 1
}

# seconds = compute + exchanges * latency + bytes / bandwidth + reductions * ceil(log2 ranks) * latency,
# with each count fitted as a + b log2(ranks) to the runs in which every rank has all its neighbours.
projection() {
  local networks
  networks="$("$root/jobs/local.sh" mpirun -n 2 "$build/bench/bench_pingpong" </dev/null) 2e-6 1e10 3e-5 1e9 1e-3 1e8 ${*:2:2}"
  awk -v networks="$networks" -v krylov="$(step_seconds 1 "${krylov[@]}")" \
    -v subdomain="$(step_seconds 4 "${subdomain[@]}" "subdomains.count=[2,2]")" '
    function fitted(engine, column, x,    slope) {
      slope = (n[engine] * xy[engine, column] - sx[engine] * sy[engine, column]) / (n[engine] * xx[engine] - sx[engine] ^ 2)
      return sy[engine, column] / n[engine] + (slope > 0 ? slope : 0) * (x - sx[engine] / n[engine])
    }
    function seconds(engine, x, latency, bandwidth) {
      return (fitted(engine, 3, x) + fitted(engine, 6, x) * (int(x) + 1)) * latency + fitted(engine, 5, x) / bandwidth
    }
    $2 + 0 >= 9 {
      x = log($2) / log(2); n[$1]++; sx[$1] += x; xx[$1] += x * x
      for (column = 3; column <= 6; column++) { sy[$1, column] += $column; xy[$1, column] += x * $column }
    }
    END {
      printf "PROJECTION, not a measurement. Milliseconds a step; computing takes %.2f (krylov) and %.2f (subdomain).\n",
        1e3 * krylov, 1e3 * subdomain
      print "The first network is this machine."
      printf "%9s %9s %7s %9s %10s %6s\n", "latency", "bandwidth", "ranks", "krylov", "subdomain", "gain"
      words = split(networks, network, " ")
      for (k = 1; k < words; k += 2)
        for (ranks = 100; ranks <= 100000; ranks *= 10) {
          x = log(ranks) / log(2)
          a = krylov + seconds("krylov", x, network[k], network[k + 1])
          b = subdomain + seconds("subdomain", x, network[k], network[k + 1])
          printf "%9.1e %9.1e %7d %9.2f %10.2f %6.1f\n", network[k], network[k + 1], ranks, 1e3 * a, 1e3 * b, a / b
        }
    }' counts.txt
}

counts | tee counts.txt
echo
memory | tee memory.txt
echo
projection "$@" | tee projection.txt
