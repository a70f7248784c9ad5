"""Finite-volume transport on the cubed sphere, as PyOP2 parloops over whole columns.

`Transport` is the public interface. It is imported on first use, because `cubed_sphere` also
serves programs that have no Firedrake.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
