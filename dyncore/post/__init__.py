"""Pictures, analysis, regridding and tables. Nothing here needs Firedrake, PETSc or MPI.

The names in __init__.pyi are imported on first use, since xarray and Matplotlib take a while.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
