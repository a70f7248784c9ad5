"""Conservative transport of mixing ratios that stand on levels (Bendall et al. 2023).

Level k owns a shifted cell, from the centre of layer k - 1 to that of layer k. Its mass and the
mass through its faces are plain halves of the layers', so that it too obeys continuity exactly.
"""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
from mpi4py import MPI

from transport.advection import Advection
from transport.columns.grid import Field
from transport.columns.parloop import Arguments, Kernels
from transport.columns.table import Records, table_over
from transport.geometry import TransportGeometry

_MOST_CYCLES = 1000
_SPLIT, _WHOLE, _NET = range(3)
#: `move` lets no cell lose more of its air than this.
_MOST_DRAINED, _MOST_RESTRAINTS = 0.6, 100


def shift(in_layers: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """What the shifted cells hold of an amount (column, layer)."""
    out = np.empty((len(in_layers), in_layers.shape[1] + 1)) if out is None else out
    np.add(in_layers[:, :-1], in_layers[:, 1:], out=out[:, 1:-1])
    out[:, 0], out[:, -1] = in_layers[:, 0], in_layers[:, -1]
    out *= 0.5
    return out


class ShiftedTransport:
    """Keeps each ratio's mass, and makes no new extremum. The ratios must not be negative.

    `mass` (column, level) is the air in the shifted cells, as the last call left it.
    """

    def __init__(self, geometry: TransportGeometry) -> None:
        grid = self._grid = geometry.grid
        # Its horizontal step treats every slot alike, and so serves the m + 1 shifted cells.
        self._advection = Advection(geometry, layer_fields=1)
        self._mass, self._first_mass, self._midway = Field(grid), Field(grid), Field(grid)
        self._crossed, self._crossing, self._shares = Field(grid, 3), Field(grid, 3), Field(grid, 2)
        self._inverse_midway = Field(grid, 2)
        self._inverse_masses = table_over(self._inverse_midway)
        self._losses = Records(largest=np.zeros((grid.owned, 3)))
        self.mass = self._mass.on_levels[:, 0]
        shared: Arguments = {
            "mass": self._mass,
            "before": Field(grid, 3),
            "inverse_midway": self._inverse_midway,
            "share": self._shares,
            "to": geometry.links,
        }
        self._kernels = Kernels(grid, Path(__file__).parent / "shifted.c", shared)

    def start(self, layer_mass: np.ndarray) -> None:
        """Take the air's mass (column, layer) before a step."""
        shift(layer_mass, self._first_mass.on_levels[:, 0])
        self._mass.data[:] = self._first_mass.data

    def move(self, pairs: Collection[tuple[Field, Field]], crossing: Field) -> None:
        """Move the first of each pair into the second, from the mass given to `start`.

        `crossing` holds the kilograms through each face of the layers. In a violent updraught it
        may empty a cell that the solver then fills again. What would do so is left to `complete`.
        """
        kernels, midway = self._kernels, self._midway
        self._mass.data[:] = self._first_mass.data
        kernels.shift_faces(shifted=self._crossed, crossing=crossing)
        for _ in range(_MOST_RESTRAINTS):
            losses = self._largest_losses(self._crossed.exchange())
            if losses[_NET] < _MOST_DRAINED:
                break
            kernels.bearable_shares(crossing=self._crossed)
            self._shares.exchange()
            kernels.restrain(crossing=self._crossed)
        else:
            raise FloatingPointError("a cell loses all its air in one step")
        for cycle, part in enumerate(self._cycles(self._crossed, losses[_SPLIT])):
            for first, moved in pairs:
                kernels.open_cycle(out=midway, ratio=moved if cycle else first, crossing=part)
                carried = self._advection.carry(midway, part, self._inverse_masses, vertical=False)
                same: Arguments = {"ratio": midway.exchange(), "carried": carried.exchange()}
                kernels.sideways_shares(crossing=part, **same)
                self._shares.exchange()
                kernels.close_cycle(out=moved, crossing=part, **same)

    def complete(self, ratios: Collection[Field], crossing: Field) -> None:
        """Move on by the little that `crossing` has gained since `move`, at first order."""
        self._kernels.shift_faces(shifted=self._crossing, crossing=crossing)
        self._crossing.data -= self._crossed.data
        losses = self._largest_losses(self._crossing.exchange())
        for part in self._cycles(self._crossing, losses[_WHOLE]):
            for ratio in ratios:
                self._kernels.donate(out=self._midway, ratio=ratio.exchange(), crossing=part)
                ratio.data[:] = self._midway.data

    def _largest_losses(self, crossing: Field) -> np.ndarray:
        self._kernels.largest_losses(largest=self._losses, crossing=crossing)
        losses = np.array([each.max() for each in self._losses.structs["largest"].T])
        losses[np.isnan(losses)] = np.inf
        self._grid.comm.Allreduce(MPI.IN_PLACE, losses, MPI.MAX)
        return losses

    def _cycles(self, crossing: Field, loss: float) -> Iterator[Field]:
        """Equal parts of the crossing that empty no cell. The masses follow each."""
        if not loss < _MOST_CYCLES:
            raise FloatingPointError("a cell loses all its air in one step")
        cycles = int(loss) + 1
        if cycles > 1:
            np.divide(crossing.memory, cycles, out=self._crossing.memory)
            crossing = self._crossing
        for _ in range(cycles):
            self._kernels.cycle_masses(crossing=crossing)
            yield crossing
