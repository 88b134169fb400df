#!/usr/bin/env bash
# Install what is missing, build, and run the tests. Arguments go to ctest: tests/run.sh -R engine
set -euo pipefail
cd "$(dirname "$0")/.."

jobs/install-packages.sh build test
cmake -S . -B build -DHALEX_TESTS=ON >/dev/null
cmake --build build --parallel "$(nproc)" >/dev/null
ctest --test-dir build --output-on-failure --parallel "$(nproc)" "$@"
