#!/usr/bin/env bash
# Build halex and its peers, and race them: SUNDIALS 7 and a fused ROCK4, with right-hand sides written by hand.
#   bench/peers.sh                           the sixteen standard cases
#   bench/peers.sh further                   four other problems, on grids of odd sizes
#   bench/peers.sh PROBLEM[:N[:ERROR]]...    with N cells along x; --help has the options
# SUNDIALS_ROOT may name an installation of SUNDIALS 7.2 or later, which must have been built with optimisation.
# If none is found, micromamba installs that of conda-forge into the build folder.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
build=$(realpath -m "${HALEX_BUILD:-$root/build}")

has_sundials() {
  cmake -S "$root" -B "$build" -DHALEX_BENCH=ON >/dev/null || exit
  ! grep -q SUNDIALS7_INCLUDE-NOTFOUND "$build/CMakeCache.txt"
}

if ! has_sundials && [ -z "${SUNDIALS_ROOT:-}" ] && command -v micromamba >/dev/null; then
  export SUNDIALS_ROOT=$build/sundials7
  [ -d "$SUNDIALS_ROOT" ] || micromamba create --quiet --yes --prefix "$SUNDIALS_ROOT" -c conda-forge 'sundials=7' >&2
fi
if ! has_sundials; then
  echo "SUNDIALS 7 was not found: set SUNDIALS_ROOT to an installation, or unset it and install micromamba" >&2
  exit 2
fi

log=$(cmake --build "$build" --parallel "$(nproc)" --target halex_program bench_rock4 bench_sundials 2>&1) ||
  { echo "$log" >&2 && exit 1; }
exec "$root/jobs/local.sh" "$root/bench/peers/race.py" --build "$build" "$@"
