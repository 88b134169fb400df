# shellcheck shell=bash
# A small problem in the current folder, and what each study must leave behind.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
HALEX=$(realpath "${HALEX_BUILD:-$root/build}")/halex
export HALEX

fail() {
  echo "FAILED: $*" >&2
  tail -n 20 ./*.out slurm/*.log >&2 2>/dev/null
  exit 1
}

# expect SUMMARY KEY VALUE
expect() {
  grep -Eq "\"$2\": *\"?$3\"?,?\$" "$1" || fail "$1 should have $2 = $3"
}

write_problem() {
  cat >heat.yaml <<'YAML'
parameters: {copies: 1, D: 1}
grid: {x: {range: [0, 40*copies], cells: 40*copies}}
equations: {u: D*lap(u) - u^2}
initial: {u: random(1)}
time: {end: 0.3, dt: 0.1, scheme: etdrk2}
exponential: {engine: krylov}
YAML
}

# With this limit every start takes one step, so the three steps need two stops.
# shellcheck disable=SC2034 # for the scripts that source this one
stopping=(heat.yaml -o stopped.h5 --summary stopped.json --max-wall 1e-9)

check_requeue() {
  expect stopped.json status "done"
  expect stopped.json steps 3
  [ "$(grep -c '^Stop [0-9]' requeue.out)" -ge 2 ] || fail "the run should have stopped twice"
}

check_sweep() {
  expect heat-sweep/parameters.D=2.json status "done"
  grep -aq 'D: 1/2' heat-sweep/parameters.D=1_over_2.h5 || fail "the sweep should set D"
}

check_scaling() {
  expect "heat-$1/ranks-2.json" ranks 2
  expect "heat-$1/ranks-2.json" cells "$2"
  [ "$(wc -l <"heat-$1/scaling.csv")" = 3 ] || fail "the $1 study should have two rows"
}
