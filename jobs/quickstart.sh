#!/usr/bin/env bash
# Install what is missing, build halex, solve a contaminant plume on two ranks, and draw it.
set -euo pipefail
cd "$(dirname "$0")/.."

jobs/install-packages.sh build
cmake -S . -B build >/dev/null
cmake --build build --parallel "$(nproc)" --target halex_program >/dev/null
jobs/local.sh mpirun -n 2 build/halex run examples/plume.yaml -o build/plume.h5 --summary build/plume.json --force
jobs/local.sh build/halex plot build/plume.h5
