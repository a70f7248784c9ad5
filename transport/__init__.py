"""Finite-volume transport on an extruded mesh, as PyOP2 parloops over whole columns.

`Transport` is the public interface. It is imported on first use, because the horizontal meshes
also serve programs that have no Firedrake.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
