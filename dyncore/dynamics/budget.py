"""The energy and the angular momentum that a step's forcing, damping and mountains put in."""

from functools import cached_property
from pathlib import Path

import numpy as np

from dyncore.dynamics.context import StepContext
from dyncore.elements.domain import Domain
from dyncore.elements.fields import Prognostics
from dyncore.elements.zonal import unit_rotation
from transport.columns.grid import Field
from transport.columns.parloop import Arguments, Kernels
from transport.columns.table import Records

#: Up to this power of the ground's height, a pressure that depends on that alone turns nothing.
_BALANCED_DEGREE = 4


class Inputs:
    """Its fields are made on first use, so that a free run over flat ground pays nothing."""

    def __init__(self, problem: StepContext) -> None:
        self._problem, self._domain = problem, problem.domain
        domain = self._domain
        self._sums = Records(inputs=np.zeros((domain.grid.owned, 2)))
        cosine = np.cos(domain.lat)
        shared: Arguments = {
            "sum": self._sums,
            "east": Records(x=-cosine * np.sin(domain.lon), y=cosine * np.cos(domain.lon)),
            "metric": domain.metric.table,
            "to": domain.transport_geometry.links,
            "c": problem.constants,
            "wet": problem.old.kernel_moisture(),
        }
        source, is_moist = Path(__file__).parent / "budget.c", problem.old.moisture is not None
        self._kernels = Kernels(domain.grid, source, shared, MOIST=int(is_moist))
        is_flat = not domain.comm.allreduce(bool(domain.geometry.corner_heights.any()))
        self._levers = None if is_flat else _levers(domain)

    def before_step(self, heating: np.ndarray | float | None, dragged: Field) -> None:
        """Count what acts on the old state alone."""
        old, kernels = self._problem.old, self._kernels
        self._sums.structs["inputs"] = 0
        if heating is not None:
            self._heating.on_levels[:, 0] = heating
            kernels.heating_input(heating=self._heating, x=old.thermodynamics)
        if dragged is not old.wind:
            kernels.drag_input(
                u=old.wind, dragged=dragged, x=old.thermodynamics, radius=self._radius
            )

    def after_step(self, impulse: Field | None, friction: Field | None) -> np.ndarray:
        """Count the rest, and return an array (column, 2) of J and kg m²/s."""
        old, new, kernels = self._problem.old, self._problem.new, self._kernels
        sums = self._sums.structs["inputs"]
        for push, state in (impulse, old), (friction, new):
            if push is not None:
                winds: Arguments = {"old": old.wind, "new": new.wind, "turning": self._turning}
                kernels.impulse_input(impulse=push, x=state.thermodynamics, **winds)
        if self._levers is not None:
            pressure = (self._ground_pressure(old) + self._ground_pressure(new)) / 2
            sums[:, 1] += self._problem.dt * pressure * self._levers
        return sums

    def _ground_pressure(self, state: Prognostics) -> np.ndarray:
        planet = self._domain.planet
        return planet.reference_pressure * self._problem.surface.exner(state) ** (1 / planet.kappa)

    @cached_property
    def _turning(self) -> Field:
        return unit_rotation(self._domain)[0]

    @cached_property
    def _heating(self) -> Field:
        return Field(self._domain.grid)

    @cached_property
    def _radius(self) -> Field:
        radius = Field(self._domain.grid)
        radius.on_layers[:, 0] = self._domain.planet.radius_at(self._domain.layer_height)
        return radius


def _levers(domain: Domain) -> np.ndarray:
    """The torque on the air for each pascal on the ground of each column. Collective.

    That is what a rotation would carry through the ground. But the pressure of resting air varies
    with height far more than any weather's, and its sum over those levers is not quite zero. So
    they are changed, by the least shares of themselves, to make it so.
    """
    levers, height, comm = unit_rotation(domain)[1], domain.surface_height, domain.comm
    low, high = comm.allreduce(height.min(), min), comm.allreduce(height.max(), max)
    scaled = (2 * height - low - high) / (high - low or 1.0)
    powers = np.polynomial.legendre.legvander(scaled, _BALANCED_DEGREE)
    weighted = np.abs(levers)[:, None] * powers
    normal, false_torques = comm.allreduce(powers.T @ weighted), comm.allreduce(levers @ powers)
    return levers - weighted @ np.linalg.lstsq(normal, false_torques, rcond=1e-9)[0]
