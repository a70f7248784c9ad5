"""The shape of the multigrid's cycle, which both engines share."""

import math

from transport.columns import partition
from transport.columns.grid import Grid
from transport.horizontal_mesh import HorizontalMesh

#: Line relaxations before and after each coarse correction, and their damping, when assembled.
SWEEPS, DAMPING = 2, 0.8
_COARSEST_SWEEPS = 4
_MOST_COARSEST_SWEEPS = 100


def cycle_shape(meshes: list[HorizontalMesh], acoustic_courant: float) -> tuple[int, int]:
    """How many of the meshes are used, and the sweeps on the coarsest of those.

    Coarsening stops once sound crosses less than a column in a step.
    """
    courants = [acoustic_courant * meshes[0].spacing() / mesh.spacing() for mesh in meshes]
    count = min(sum(courant > 1 for courant in courants) + 1, len(meshes))
    # Where the mesh runs out of levels, relaxation needs sweeps as the Courant number squared.
    sweeps = _COARSEST_SWEEPS * math.ceil(max(courants[count - 1], 1) ** 2)
    return count, min(sweeps, _MOST_COARSEST_SWEEPS)


def hierarchy(grid: Grid, acoustic_courant: float) -> tuple[list[Grid], int]:
    """The grids of `cycle_shape`, and its sweeps."""
    meshes = partition.hierarchy(grid.horizontal, grid.comm.size)
    count, sweeps = cycle_shape(meshes, acoustic_courant)
    grids = [grid]
    while len(grids) < count and (coarser := grids[-1].coarser):
        grids.append(coarser)
    return grids, sweeps
