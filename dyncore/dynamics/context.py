"""What both engines are given."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from dyncore.dynamics.guard import Guard
from dyncore.dynamics.substeps import Clock
from dyncore.elements.constants import kernel_constants
from dyncore.elements.domain import Domain
from dyncore.elements.fields import Prognostics
from dyncore.elements.surface_pressure import SurfacePressure
from dyncore.settings.scheme import Scheme


@dataclass(frozen=True, kw_only=True)
class StepContext:
    """`old` is the state at time level n, and `new` the iterate for n + 1.

    `linear_wind` is a user's bilinear form on W2, or None. `needs_mass_flux` says that tracers or
    water will follow the air, so that its flux must outlast the solves.
    """

    domain: Domain
    scheme: Scheme
    clock: Clock
    old: Prognostics
    new: Prognostics
    guard: Guard
    surface: SurfacePressure
    needs_mass_flux: bool
    linear_wind: Any
    solver_parameters: Mapping[str, Any]

    @property
    def dt(self) -> float:
        """Δt of the equations, which is less than the model's while a step is split."""
        return self.clock.substep

    @cached_property
    def constants(self) -> np.ndarray:
        """`constants` in metric.h, which all the step's kernels share."""
        return kernel_constants(self.domain.planet, self.scheme, self.dt)

    @property
    def divergence_time(self) -> float | None:
        """In seconds, or None with no filter."""
        return self.scheme.divergence_seconds(self.domain.grid.n, self.domain.planet)

    def update_clock(self) -> None:
        """Give the kernels the present Δt."""
        self.constants[:] = kernel_constants(self.domain.planet, self.scheme, self.dt)

    def frictions(self, forms: Any, v: Any, u: Any) -> list[Any]:
        """The forms of all that slows the wind implicitly, from a module like elements/forms.py."""
        scheme, spaces, top = self.scheme, self.domain.spaces, self.domain.top
        layers = [
            (forms.damping, scheme.damping_rate, scheme.damping_base),
            (forms.sponge, scheme.sponge_rate, scheme.sponge_base),
        ]
        found = [form(spaces, v, u, rate, base, top) for form, rate, base in layers if rate]
        return found if self.linear_wind is None else [*found, -self.linear_wind(v, u)]

    def acoustic_courant(self) -> float:
        """How many columns of mean width the fastest sound crosses in a step."""
        planet, state = self.domain.planet, self.new
        hottest = float(np.max(state.theta[:, :-1] * state.exner))
        hottest = self.domain.comm.allreduce(hottest, MPI.MAX)
        speed = np.sqrt(planet.gas_constant * hottest / (1 - planet.kappa))
        width = planet.radius * np.sqrt(4 * np.pi / 6) / self.domain.grid.n
        return float(speed * self.dt / width)
