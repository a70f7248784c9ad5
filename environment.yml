# What `make environment` installs, besides the Python packages in setup.cfg.
# conda-forge has no Firedrake, so scripts/install.sh compiles it against these packages.
name: dyncore
channels:
  - conda-forge
dependencies:
  - python=3.12
  # PETSc with real numbers, which brings MUMPS, PT-Scotch and HDF5
  - petsc=3.26.0=real*
  - petsc4py=3.26.0
  - openmpi=5
  - mpi4py
  - h5py
  - numpy
  - scipy
  # Compilers, for Firedrake and then for the kernels of each run
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  # What Firedrake is built with
  - cython
  - pkgconfig
  - pybind11
  - setuptools
  - wheel
  - pip
  # From PyPI. Firedrake is installed after the others, without build isolation.
  - pip:
      - petsctools
      - loopy
      - islpy<2026.2
      - firedrake-rtree>=2026.3.0
      - libsupermesh>=2026.3
      - rtree>=1.2
      - firedrake==2026.10.0
