# shellcheck shell=bash
# Everything that depends on the cluster. Edit this file, or set the same names in the environment.

# Commands that every job needs first, such as:  module load openmpi hdf5 petsc slepc

# The program.
: "${HALEX:=halex}"

# What starts the ranks inside a job; "-n RANKS" is appended. Use "mpirun" where srun has no PMIx.
: "${HALEX_LAUNCHER:=srun --mpi=pmix}"

# What starts them without SLURM, and how many there are then.
: "${HALEX_MPIRUN:=mpirun}"
: "${HALEX_RANKS:=2}"

# Options for every sbatch, such as "--account=geo --partition=compute".
: "${HALEX_SBATCH:=}"

# jobs/requeue.sh stops this many seconds before the time limit, or a quarter of a short limit.
: "${HALEX_MARGIN:=120}"
# It gives up after this many stops.
: "${HALEX_MOST_STOPS:=100}"
