#!/usr/bin/env bash
# Install the Debian packages that are missing, as root or through sudo.
#   jobs/install-packages.sh [build] [test] [lint] [paraview] [slurm]
set -euo pipefail

packages=()
for group in "${@:-build}"; do
  case $group in
  build)
    packages+=(gcc make cmake pkg-config openmpi-bin libopenblas-dev libpetsc-real-dev libslepc-real-dev
      libhdf5-openmpi-dev libnetcdf-mpi-dev libfftw3-dev libyaml-dev gnuplot-nox) ;;
  test)
    packages+=(git file dpkg-dev libcmocka-dev libsbml5-dev python3-h5py python3-scipy python3-xarray
      python3-h5netcdf python3-netcdf4) ;;
  lint) packages+=(clang-format clang-tidy shellcheck flake8 python3-mypy) ;;
  paraview) packages+=(python3-paraview) ;;
  slurm) packages+=(slurmctld slurmd slurm-client munge iproute2) ;;
  *)
    echo "unknown group '$group'; choose from build, test, lint, paraview and slurm" >&2
    exit 2
    ;;
  esac
done

if ! command -v dpkg-query >/dev/null; then
  echo "This is not a Debian system, so nothing is installed. Needed: ${packages[*]}" >&2
  exit 0
fi

missing=()
for package in "${packages[@]}"; do
  [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

echo "Installing ${missing[*]}"
as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)
"${as_root[@]}" apt-get -qq update
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq install -y --no-install-recommends \
  "${missing[@]}" >/dev/null
