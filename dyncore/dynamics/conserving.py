"""The departures from the paper that make the wind and θ follow the mass that really moved."""

from pathlib import Path

import numpy as np

from dyncore.dynamics.context import StepContext
from dyncore.elements.domain import Domain
from dyncore.elements.face_matrix import FaceMatrix
from transport import cubed_sphere
from transport.columns.grid import Field, exchange_together
from transport.columns.parloop import Arguments, Kernels
from transport.columns.table import Records


class Conserving:
    """`riding` is for transport to fill with the momentum and the θ that crosses each face."""

    def __init__(self, problem: StepContext, coriolis: FaceMatrix) -> None:
        domain, grid = problem.domain, problem.domain.grid
        self.riding = Field(grid, 12)
        self._push = Field(grid, 3) if domain.planet.rotation_rate else None
        radius = Field(grid)
        radius.on_layers[:, 0] = domain.planet.radius_at(domain.layer_height)
        shared: Arguments = {
            "old": problem.old.thermodynamics,
            "x": problem.new.thermodynamics,
            "radius": radius.exchange(),
            "axis": _off_axis(domain),
            "clip": np.array([problem.scheme.clip_theta], dtype=np.int32),
            "coriolis": coriolis,
            "metric": domain.metric.table,
            "to": domain.transport_geometry.links,
            "c": problem.constants,
        }
        self._kernels = Kernels(grid, Path(__file__).parent / "conserving.c", shared)

    def amend(
        self, changes: Field, predictors: Field, mass_flux: Field, wind: Field
    ) -> Field | None:
        """Amend transport's changes in place. Returns an impulse, tested against W2, if any."""
        exchange_together(mass_flux, self.riding)
        self._kernels.move_riders(
            change=changes, start=predictors, carried=mass_flux, riding=self.riding
        )
        if self._push is not None:
            self._kernels.coriolis_of_mass_flux(push=self._push, carried=mass_flux, u=wind)
        return self._push


def _off_axis(domain: Domain) -> Records:
    n, columns = domain.grid.n, domain.grid.columns
    width = domain.planet.radius * np.pi / (2 * n)
    own = cubed_sphere.column_directions(n, columns)[..., :2]
    # The point half way to a neighbour would do within a panel, but is far off at its edges.
    centres = (0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1)
    sides = [cubed_sphere.column_directions(n, columns, x, y) for x, y in centres]
    near_pole = np.exp(-np.sum(own**2, axis=1) * (domain.planet.radius / width) ** 2)
    return Records(
        own=own,
        side=np.stack(sides, axis=1)[..., :2],
        pole_width_squared=width**2 * np.maximum(near_pole, 1e-12),
    )
