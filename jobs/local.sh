#!/usr/bin/env bash
# Run a command with Open MPI set up for one small machine: more ranks than cores, and a quick start.
#   jobs/local.sh mpirun -n 4 build/halex run FILE
# These settings are wrong for a cluster.
export OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_hwloc_base_binding_policy=none
export OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader
export OMPI_MCA_btl_vader_single_copy_mechanism=none OMPI_MCA_ess_singleton_isolated=1
export OMPI_MCA_odls_base_sigkill_timeout=0 OPENBLAS_NUM_THREADS=1
# Runs that start at the same moment would race for one folder.
export OMPI_MCA_orte_top_session_dir=${TMPDIR:-/tmp}/ompi.halex.$$
if [ "$(id -u)" = 0 ]; then
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
exec "$@"
