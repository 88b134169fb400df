#!/usr/bin/env bash
# The way to a user: source archive -> git repository -> clone -> build -> Debian package -> unpacked in a
# scratch folder, where it runs an example and outside C projects build against it.
set -euo pipefail
build=$(realpath "${HALEX_BUILD:-build}")
for tool in git cpack dpkg-deb dpkg-shlibdeps; do
  command -v "$tool" >/dev/null || { echo "skipped: $tool is absent"; exit 77; }
done
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
trap 'echo "failed at line $LINENO: $BASH_COMMAND"; tail -n 40 "$scratch/log"' ERR
cd "$scratch"
mapfile -t git_variables < <(git rev-parse --local-env-vars)
unset "${git_variables[@]}"

solve_example() {
  "$1" run "$2/chemotaxis.yaml" --set grid.x.cells=8 --set grid.y.cells=8 --set time.end=0.01 \
    -o result.h5 --summary result.json --force >log 2>&1
  grep -q '"status": *"done"' result.json
  rm result.json
}

echo "The source archive holds the project and no build"
cpack --config "$build/CPackSourceConfig.cmake" -B "$scratch" >log 2>&1
mkdir origin
tar -xzf halex-*.tar.gz -C origin --strip-components=1
test -x origin/jobs/local.sh
test -z "$(find origin -name CMakeCache.txt -o -name .git -o -name '*.h5')"

echo "A clone builds, and its program runs outside it"
git -C origin init -q
git -C origin add -A
git -C origin -c user.name=test -c user.email=test@example.org -c commit.gpgsign=false commit -q -m Sources
git clone -q "file://$scratch/origin" clone
# No optimisation, and PETSc's header compiled once, keep this build short.
echo 'cmake_language(DEFER CALL target_precompile_headers halex_objects PRIVATE <petscsys.h>)' >quick.cmake
cmake -S clone -B clone/build -DCMAKE_BUILD_TYPE=None -DCMAKE_RULE_MESSAGES=OFF -DCMAKE_C_FLAGS=-pipe \
  -DCMAKE_PROJECT_INCLUDE="$scratch/quick.cmake" >log 2>&1
cmake --build clone/build --parallel "$(nproc)" >log 2>&1
cmake --install clone/build --prefix installed >log 2>&1
solve_example installed/bin/halex installed/share/doc/halex/examples

echo "The Debian package works with the sources gone"
cpack --config clone/build/CPackConfig.cmake -B "$scratch" >log 2>&1
rm -rf origin clone installed
dpkg-deb --field halex_*.deb Depends | grep -q 'libpetsc.*openmpi-bin\|openmpi-bin.*libpetsc'
dpkg-deb --extract halex_*.deb root
prefix=$scratch/root/usr
examples=$prefix/share/doc/halex/examples
solve_example "$prefix/bin/halex" "$examples"
test -s "$prefix/share/doc/halex/docs/problem-file.md"
test -s "$prefix/share/man/man1/halex.1" -o -s "$prefix/share/man/man1/halex.1.gz"
test -s "$prefix/share/bash-completion/completions/halex"

echo "Outside projects build with CMake and with pkg-config"
mkdir outside
cp "$examples/c/exponential.c" outside
cat >outside/CMakeLists.txt <<'PROJECT'
cmake_minimum_required(VERSION 3.18)
project(outside C)
find_package(halex 0.1 REQUIRED)
add_executable(with_cmake exponential.c)
target_link_libraries(with_cmake PRIVATE halex::halex)
PROJECT
cmake -S outside -B outside/build -DCMAKE_PREFIX_PATH="$prefix" >log 2>&1
cmake --build outside/build >log 2>&1
outside/build/with_cmake >first 2>log
read -ra flags < <(PKG_CONFIG_PATH=$(dirname "$(find "$prefix" -name halex.pc)") pkg-config --cflags --libs halex)
"${CC:-cc}" outside/exponential.c "${flags[@]}" -o with_pkg_config >log 2>&1
./with_pkg_config >second 2>log
test -s first
cmp first second
