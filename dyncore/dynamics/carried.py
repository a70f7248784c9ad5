"""The finite-volume part of a step: ρ, the wind's three Cartesian components and θ are moved."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dyncore.dynamics.context import StepContext
from transport.advection import Advection
from transport.columns.grid import Field
from transport.columns.parloop import Arguments, Kernels
from transport.columns.table import Records

#: Where the wind and θ stand in `transported` of carried.h.
WIND, THETA = slice(1, 4), 4


class Carried:
    """`predictors` is what transport starts from, and `mass_flux` what ρ took through faces."""

    def __init__(self, problem: StepContext) -> None:
        domain, scheme = problem.domain, problem.scheme
        old, new, is_kept = problem.old, problem.new, problem.needs_mass_flux
        self._problem, self._old, self._new = problem, old, new
        clip = [False, *[scheme.clip_wind] * 3, scheme.clip_theta]
        self._advection = Advection(
            domain.transport_geometry,
            layer_fields=4,
            level_fields=1,
            clip=clip,
            logarithm=scheme.conservative,
            scratch=domain.scratch,
            keeps_carried=is_kept,
        )
        self.predictors, self.mass_flux = Field(domain.grid, 5), self._advection.carried
        #: The iterate's wind at the last transport.
        self._moved_with = Field(domain.grid, 3) if is_kept else None
        shared: Arguments = {
            "metric": domain.metric.table,
            "to": domain.transport_geometry.links,
            "c": problem.constants,
        }
        self._scheme, self._planet = scheme, domain.planet
        if not domain.planet.is_deep:
            shared["unit"] = Records(unit=domain.geometry.local_frame())
        self._kernels = Kernels(
            domain.grid,
            Path(__file__).parent / "carried.c",
            shared,
            LOGARITHM=int(scheme.conservative),
        )

    def predict(self, wind: Field, heating: np.ndarray | float | None) -> None:
        """Make the predictors from u^p, whose ascent this may cap, and from the old state."""
        old = self._old
        self._kernels.predictors(
            s=self.predictors, predicted=wind, u=old.wind, x=old.thermodynamics
        )
        self._straighten(self.predictors, old.wind, 1 - self._scheme.alpha)
        if heating is not None:
            self.predictors.on_levels[:, THETA] += self._problem.dt * heating

    @contextmanager
    def advecting_wind(self, is_first: bool) -> Iterator[Field]:
        """The mean of the old wind and the iterate, which at first is the old wind.

        To spare memory, the mean stands in the iterate's place for the length of the block.
        """
        if is_first:
            yield self._old.wind
        else:
            self._blend(1 / 2)
            yield self._new.wind
            self._blend(2)
        if self._moved_with is not None:
            self._moved_with.data[:] = self._new.wind.data

    def changes(self, wind: Field, courant: tuple[float, float], riding: Field | None) -> Field:
        """How a step in the advecting wind changes the predictors."""
        return self._advection.increments(self.predictors, wind, self._problem.dt, courant, riding)

    def make_shallow(self, changes: Field) -> None:
        """In the shallow equations, take the sphere's vertical curvature out of the changes."""
        self._straighten(changes, self._old.wind, 1 - self._scheme.alpha)
        self._straighten(changes, self._new.wind, self._scheme.alpha)

    def add_solver_mass_flux(self) -> None:
        """Complete `mass_flux`, so that it accounts for all of ρ's change."""
        assert self._moved_with is not None
        self._kernels.add_solver_mass_flux(
            carried=self.mass_flux,
            u=self._new.wind,
            before=self._moved_with,
            star=self._old.thermodynamics,
        )

    def _blend(self, share: float) -> None:
        """Scale the wind's change since the old state. Both have halos, so it needs no message."""
        old, new = self._old.wind, self._new.wind
        self._kernels.blend_winds(new=new, old=old, share=np.array([share], dtype=float))
        halo = np.s_[old.grid.owned :]
        new.with_halo[halo] = share * new.with_halo[halo] + (1 - share) * old.with_halo[halo]

    def _straighten(self, fields: Field, wind: Field, share: float) -> None:
        if not self._planet.is_deep:
            # Conserving the shallow equations' angular momentum already sees to the zonal wind.
            time = share * self._problem.dt / self._planet.radius
            by = np.array([time, not self._scheme.conservative])
            self._kernels.straighten(s=fields, u=wind, by=by)
