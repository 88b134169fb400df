#!/bin/bash
# The error tables of Jiang and Zhang (2013), ours beside theirs, as CSV in build/bench-results/.
#
#   bench/jiang_zhang.sh [full | line] [TABLE]...
#
# `full`, the default, solves on the paper's 2D and 3D grids. `line` solves the one-dimensional problems that
# have the same errors, since the solutions depend on x + y + z alone. HALEX_RANKS (1) sets the number of ranks,
# and HALEX_LARGEST (320) the largest N.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
build=${HALEX_BUILD:-build}
mode=full
if [[ ${1:-} == full || ${1:-} == line ]]; then mode=$1 && shift; fi
tables=" ${*:-1 3 4 6 7 8 9 10 11 12} "
out=$build/bench-results/jiang-zhang-$mode.csv
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$(dirname "$out")"

# solve EXAMPLE RESULT SETTING...
solve() {
  local example=$1 result=$2 launch=()
  shift 2
  if [[ $mode == full && ${HALEX_RANKS:-1} -gt 1 ]]; then launch=(mpirun -n "$HALEX_RANKS"); fi
  local setting options=()
  for setting in "$@"; do options+=(--set "$setting"); done
  "$root/jobs/local.sh" "${launch[@]}" "$build/halex" run "$root/examples/jiang-zhang/$example.yaml" --quiet --force \
    -o "$work/$result.h5" --summary "$work/run.json" "${options[@]}" 2>"$work/log" </dev/null ||
    { cat "$work/log" >&2 && return 1; }
}

# The first number under the key $2 that follows the key $1 in the summary.
number() {
  tr -d ' \n' <"$work/run.json" | sed -E "s/.*\"$1\":\{([^}]*,)?\"$2\":([^,}]*).*/\2/"
}

# flatten EXAMPLE EPSILON: the settings that turn an example into its one-dimensional equivalent, one a line.
# The flux is d times as large there, so WENO needs d^2 times the epsilon to choose the same weights.
flatten() {
  local d=${1:9:1}
  if [[ $mode == full || $d == 1 ]]; then echo "space.weno_epsilon=$2" && return; fi
  printf '%s\n' grid.y=null "define.s=x - pi/n" "space.weno_epsilon=$d^2*$2"
  if [[ $d == 3 ]]; then echo grid.z=null; fi
  case $1 in
  example1*) echo "equations.u=$d*lap(u) - dx($d*u^2/2) + $d*u + cos(s + t)*(1 + $d*sin(s + t))" ;;
  example2*) echo "equations.u=2*div(u*grad(u)) - dx(u) + 2*u - 2 - 0.5*cos(2*s - 2*t)" ;;
  example3*) echo "equations.u=2*div(u*grad(u)) - dx(u^2) - u^2 + f" ;;
  example4*) printf '%s\n' "equations.u=lap(u) - dx(u) - b*u + v" "equations.v=lap(v) - dx(v) - c*v" ;;
  esac
}

# row TABLE EXAMPLE SCHEME FIELD DT EPSILON N:LINF:L1...
row() {
  local table=$1 example=$2 scheme=$3 field=$4 settings entry n linf l1
  if [[ $tables != *" $table "* ]]; then return; fi
  mapfile -t settings < <(flatten "$example" "$6")
  if [[ $scheme == *3 ]]; then settings+=(space.diffusion_order=4); fi
  for entry in "${@:7}"; do
    IFS=: read -r n linf l1 <<<"$entry"
    if ((n > ${HALEX_LARGEST:-320})); then continue; fi
    solve "$example" u "parameters.n=$n" "time.scheme=$scheme" "time.dt=$5" "${settings[@]}"
    printf '%s,%s,%s,%s,%.2e,%s,%.2e,%.2f\n' "$table" "$scheme" "$n" "$linf" "$(number "$field" linf)" "$l1" \
      "$(number "$field" l1)" "$(number seconds total)"
  done
}

# Table 12 compares each step with one twice as long. ladder SCHEME DT:LINF:L1...
ladder() {
  local scheme=$1 settings=(parameters.n=32 "time.scheme=$1" output=null) entry dt linf l1 ours
  if [[ $tables != *" 12 "* ]]; then return; fi
  if [[ $scheme == *3 ]]; then settings+=(space.diffusion_order=4); fi
  solve example6-2d coarse "${settings[@]}" time.dt=1e-3
  for entry in "${@:2}"; do
    IFS=: read -r dt linf l1 <<<"$entry"
    solve example6-2d fine "${settings[@]}" "time.dt=$dt"
    read -ra ours < <("$root/jobs/local.sh" "$build/halex" diff "$work/coarse.h5" "$work/fine.h5" | grep "^A " | tail -n 1)
    printf '12,%s,%s,%s,%.2e,%s,%.2e,%.2f\n' "$scheme" "$dt" "$linf" "${ours[2]}" "$l1" "${ours[3]}" "$(number seconds total)"
    mv "$work/fine.h5" "$work/coarse.h5"
  done
}

{
  echo "table,scheme,n_or_dt,paper_linf,halex_linf,paper_l1,halex_l1,seconds"
  row 1 example1-2d iif2 u "h/2" 1e-2 \
    20:9.28e-2:4.28e-2 40:3.48e-2:1.52e-2 80:1.03e-2:4.50e-3 160:2.90e-3:1.30e-3 320:7.50e-4:3.29e-4
  row 1 example1-2d iif3 u "h/2" 1e-2 \
    20:4.13e-2:2.25e-2 40:1.11e-2:5.40e-3 80:2.10e-3:9.66e-4 160:3.23e-4:1.49e-4 320:4.43e-5:2.03e-5
  row 3 example1-3d iif2 u "h/6" 1e-2 \
    10:9.54e-2:4.44e-2 20:3.54e-2:1.54e-2 40:1.49e-2:7.40e-3 80:4.28e-3:2.18e-3 160:1.13e-3:5.76e-4
  row 3 example1-3d iif3 u "h/6" 1e-2 \
    10:1.70e-1:8.38e-2 20:2.74e-2:1.17e-2 40:2.12e-3:1.02e-3 80:2.70e-4:1.37e-4 160:4.00e-5:1.90e-5
  row 4 example2-1d iif2 u "0.4*h" 1e-3 \
    10:3.37e-2:1.76e-2 20:1.91e-2:8.00e-3 40:6.30e-3:2.80e-3 80:1.70e-3:7.95e-4 160:4.50e-4:2.12e-4 \
    320:1.18e-4:5.50e-5
  row 4 example2-1d iif3 u "0.3*h" 1e-3 \
    10:5.69e-2:1.87e-2 20:1.08e-2:3.40e-3 40:1.30e-3:4.80e-4 80:1.52e-4:5.83e-5 160:2.01e-5:7.41e-6 \
    320:2.60e-6:9.42e-7
  row 6 example2-2d iif2 u "0.2*h" 2.5e-4 \
    10:2.73e-2:1.51e-2 20:1.57e-2:8.20e-3 40:5.80e-3:2.90e-3 80:1.70e-3:8.61e-4 160:4.51e-4:2.33e-4 \
    320:1.18e-4:6.06e-5
  row 6 example2-2d iif3 u "0.2*h" 2.5e-3 \
    10:3.61e-2:1.36e-2 20:7.90e-3:3.20e-3 40:1.60e-3:6.09e-4 80:2.71e-4:9.82e-5 160:4.21e-5:1.45e-5 \
    320:5.87e-6:1.97e-6
  row 7 example3-2d iif2 u "0.2*h" 1e-3 \
    10:4.45e-2:2.53e-2 20:1.68e-2:7.07e-3 40:5.73e-3:2.43e-3 80:1.63e-3:7.15e-4 160:4.43e-4:1.96e-4 \
    320:1.16e-4:5.06e-5
  row 7 example3-2d iif3 u "0.1*h" 1e-2 \
    10:5.53e-2:2.84e-2 20:5.77e-3:1.80e-3 40:4.43e-4:1.78e-4 80:5.45e-5:1.99e-5 160:7.06e-6:2.46e-6 \
    320:9.22e-7:3.14e-7
  row 8 example4-2d iif2 v "h/2" 1e-2 \
    20:3.40e-1:1.90e-1 40:7.22e-2:4.52e-2 80:1.54e-2:1.08e-2 160:4.03e-3:2.68e-3
  row 8 example4-2d rk2 v "0.05*h^2" 1e-2 \
    20:1.40e-1:5.58e-2 40:2.08e-2:9.63e-3 80:4.74e-3:2.81e-3 160:1.27e-3:9.08e-4
  row 9 example4-2d iif3 v "h/2" 1e-2 \
    20:1.40e-1:5.16e-2 40:3.03e-2:9.43e-3 80:4.25e-3:1.25e-3 160:4.08e-4:1.49e-4
  row 9 example4-2d rk3 v "0.05*h^2" 1e-2 \
    20:2.30e-1:1.00e-1 40:4.32e-2:1.59e-2 80:5.21e-3:1.94e-3 160:4.89e-4:1.96e-4
  row 10 example4-3d iif2 v "h/2" 1e-2 \
    20:3.40e-1:1.90e-1 40:6.98e-2:4.48e-2 80:1.60e-2:1.08e-2 160:4.16e-3:2.70e-3
  row 10 example4-3d rk2 v "0.05*h^2" 1e-2 \
    20:3.70e-1:1.50e-1 40:6.51e-2:3.05e-2 80:1.38e-2:6.92e-3 160:3.60e-3:1.89e-3
  row 11 example4-3d iif3 v "h/2" 1e-2 \
    20:1.40e-1:5.15e-2 40:2.89e-2:9.07e-3 80:3.60e-3:1.10e-3 160:3.18e-4:1.38e-4
  row 11 example4-3d rk3 v "0.05*h^2" 1e-2 \
    20:2.30e-1:1.00e-1 40:4.03e-2:1.54e-2 80:4.41e-3:1.76e-3 160:4.32e-4:2.06e-4
  ladder iif2 \
    5.00e-4:4.00e-1:4.25e-2 2.50e-4:1.20e-1:1.34e-2 1.25e-4:3.07e-2:3.70e-3 6.25e-5:7.80e-3:9.66e-4
  ladder iif3 \
    5.00e-4:2.50e-1:2.68e-2 2.50e-4:4.95e-2:5.50e-3 1.25e-4:7.80e-3:8.45e-4 6.25e-5:1.10e-3:1.13e-4
} | tee "$out"
