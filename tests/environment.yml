# The programs that some tests call. They have an environment of their own, because cdo needs
# another version of HDF5 than PETSc does.
name: dyncore-test-programs
channels:
  - conda-forge
dependencies:
  - cdo
  - ffmpeg
