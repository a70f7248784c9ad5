"""An atmospheric dynamical core: the GungHo scheme of Melvin et al. (2024) on Firedrake.

Each name is imported when it is first used, so that reading and plotting need no Firedrake.
`__init__.pyi` lists them.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
