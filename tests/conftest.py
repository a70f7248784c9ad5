import functools
import gc
import os
import subprocess

import pytest

# One thread per rank, and three ranks on two cores, as root too. Set before MPI starts.
for name, value in {
    "OMP_NUM_THREADS": "1",
    "NUMBA_DISABLE_JIT": "1",  # UXarray would compile for far longer than it computes
    "PETSC_OPTIONS": "-options_left 0",  # Firedrake hands pytest's own flags to PETSc
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}.items():
    os.environ.setdefault(name, value)

# A started MPI leaves variables that make a child mpiexec fail without a word. A worker of xdist
# has inherited them from the process that started it.
if "PYTEST_XDIST_WORKER" in os.environ and "_PYTEST_MPI_CHILD_PROCESS" not in os.environ:
    left = ("PMIX_", "ORTE_", "OMPI_APP_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix")
    for name in [name for name in os.environ if name.startswith(left)]:
        del os.environ[name]


@pytest.fixture(autouse=True)
def clean_environment_for_mpiexec(monkeypatch):
    """This process's own MPI leaves those variables in the C environment, but not in Python's."""
    monkeypatch.setattr(subprocess, "run", functools.partial(subprocess.run, env=os.environ))


@pytest.fixture(autouse=True, scope="module")
def spare_the_collector_what_earlier_tests_keep():
    """Each Mesh and Model collects garbage, which would take longer than most tests do."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Ranks that outnumber the cores wait for each other far longer than they compute."""
    for item in items:
        if item.get_closest_marker("slow_under_mpi") and "nprocs=1" not in item.name:
            item.add_marker(pytest.mark.slow)
