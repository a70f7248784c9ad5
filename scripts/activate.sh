# Sourced at the end of the environment's activate script, with the path by which that was reached.

DYNCORE_CHECKOUT=$(CDPATH= cd -L "$(dirname "$1")/../.." > /dev/null && pwd -L)
export DYNCORE_CHECKOUT

# conda-forge's MPI and compilers, unless the environment borrows another Firedrake.
if [ -d "${VIRTUAL_ENV:-}/conda" ]; then
    export PATH="$VIRTUAL_ENV/bin:$VIRTUAL_ENV/conda/bin:${PATH#"$VIRTUAL_ENV/bin:"}"
    # PyOP2 knows the compiler by this name alone, and gives any other no optimising flags.
    if [ -e "$VIRTUAL_ENV/conda/bin/gcc" ]; then export OMPI_CC=gcc OMPI_CXX=g++; fi
fi

# One thread per rank.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Left alone, Open MPI counts no hardware threads, and pins every small job to the same cores.
export OMPI_MCA_rmaps_base_oversubscribe="${OMPI_MCA_rmaps_base_oversubscribe:-1}"
export OMPI_MCA_hwloc_base_binding_policy="${OMPI_MCA_hwloc_base_binding_policy:-none}"
# The same, as Open MPI 5 names them.
export PRTE_MCA_rmaps_default_mapping_policy="${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}"
export PRTE_MCA_hwloc_default_binding_policy="${PRTE_MCA_hwloc_default_binding_policy:-none}"
if [ "$(id -u)" = 0 ]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
