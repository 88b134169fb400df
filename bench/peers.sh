#!/usr/bin/env bash
# halex against CVODE and PETSc TS: sweep the tolerances, write CSV, and draw work against precision.
#   bench/peers.sh [PROBLEM...]        the names of bench/problems; all by default
# spe10 needs HALEX_DATA to name a folder that holds spe10-model1/permeability.txt.
set -euo pipefail
cd "$(dirname "$0")/.."
build=${HALEX_BUILD:-build}
results=$build/bench-results
mkdir -p "$results"

declare -A errors=([allen-cahn]=1e-6 [brusselator]=1e-6 [porous]=1e-5 [spe10]=1e-6 [fast-reaction]=1e-5
  [gray-scott]=1e-5 [fisher-3d]=1e-6 [vortex]=1e-5)
[ $# -gt 0 ] || set -- allen-cahn brusselator porous spe10 fast-reaction gray-scott fisher-3d vortex

draw() {
  gnuplot <<END
set terminal pngcairo size 900,560
set output "$results/$1.png"
set datafile separator ","
set datafile missing "nan"
set title "$1"; set xlabel "relative error"; set ylabel "seconds"
set logscale xy; set format x "%.0e"; set grid; set key outside
plot $(awk -F, -v csv="$results/$1.csv" 'NR > 1 && $4 != "nan" && !seen[$1]++ {
  printf "%s\"< grep -F \\\"%s,\\\" %s | sort -t, -g -k2\" using 4:3 with linespoints lw 2 title \"%s\"",
    comma, $1, csv, $1; comma = ", " }' "$results/$1.csv")
END
}

echo "problem,error,halex seconds,best CVODE,seconds,best TS,seconds,ratio"
for name in "$@"; do
  settings=()
  if [ "$name" = spe10 ]; then
    data=${HALEX_DATA:-}/spe10-model1/permeability.txt
    [ -f "$data" ] || { echo "skipping spe10: set HALEX_DATA" >&2 && continue; }
    settings=("data.K.file=$(realpath "$data")")
  fi
  jobs/local.sh "$build/bench/bench_peers" "bench/problems/$name.yaml" "${errors[$name]}" "${settings[@]}" \
    >"$results/$name.csv"
  awk -F, -v name="$name" -v target="${errors[$name]}" '
    NR > 1 && $4 != "nan" && $4 <= target + 0 {
      split($1, word, " "); family = word[1]
      if (!(family in best) || $3 < best[family]) { best[family] = $3; setting[family] = $1 }
    }
    END {
      peer = best["CVODE"]
      if (!peer || (best["TS"] && best["TS"] < peer)) peer = best["TS"]
      printf "%s,%s,%s,%s,%s,%s,%s,%.1f\n", name, target, best["halex"], setting["CVODE"], best["CVODE"],
        setting["TS"], best["TS"], peer / best["halex"]
    }' "$results/$name.csv"
  draw "$name"
done
