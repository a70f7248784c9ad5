"""From a step's sources to what they do to the wind."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import firedrake as fd
import numpy as np

from dyncore.dynamics.context import StepContext
from dyncore.dynamics.diffusion import Diffusion
from dyncore.dynamics.stepper import Sources
from dyncore.elements import forms
from dyncore.elements.zonal import ZonalMean
from transport.columns.grid import Field
from transport.columns.parloop import Arguments, Kernels


class WindForcing:
    """Its fields are made on first use, so that a part that is left out costs no memory."""

    def __init__(self, problem: StepContext) -> None:
        domain, scheme = problem.domain, problem.scheme
        self._domain, self._clock, self._wind = domain, problem.clock, problem.old.wind
        self._diffusion, self._spared = None, None
        if not isinstance(scheme.diffusion_time, str):
            self._diffusion = Diffusion(domain, scheme.diffusion_time, scheme.diffusion_order)
        if scheme.sponge_spares_mean:
            v, u = fd.TestFunction(domain.spaces.W2), fd.TrialFunction(domain.spaces.W2)
            layer = scheme.sponge_rate, float(scheme.sponge_base), domain.top
            sponge = domain.metric.face_matrix(forms.sponge(domain.spaces, v, u, *layer))
            self._spared = ZonalMean(domain), sponge, Field(domain.grid, 3)
        shared: Arguments = {
            "metric": domain.metric.table,
            "to": domain.transport_geometry.links,
            "c": problem.constants,
        }
        self._kernels = Kernels(domain.grid, Path(__file__).parent / "forcing.c", shared)

    def without_overshoot(self, sources: Sources) -> Sources:
        """A drag faster than the step takes the wind only to where it balances the acceleration."""
        given, dt = sources.tendencies, self._clock.substep
        if given.drag is None or dt * np.max(given.drag) <= 1:
            return sources
        share = 1 / np.maximum(dt * np.asarray(given.drag), 1)
        parts = {name: getattr(given, name) for name in ("drag", "u", "v")}
        slower = {name: share * part for name, part in parts.items() if part is not None}
        return replace(sources, tendencies=replace(given, **slower))

    def dragged(self, wind: Field, sources: Sources) -> Field:
        """ũ: the wind after a step of friction, with its halo."""
        if sources.tendencies.drag is None:
            return wind
        self._rate.on_layers[:, 0] = sources.tendencies.drag
        self._kernels.apply_drag(forced=self._dragged, u=wind, rate=self._rate.exchange())
        return self._dragged.exchange()

    def impulse(self, sources: Sources) -> Field | None:
        """Δt times all the forces, tested against W2, or None if there are none."""
        tendencies, dt = sources.tendencies, self._clock.substep
        parts = (tendencies.u, tendencies.v, tendencies.w)
        if all(part is None for part in parts):
            if sources.force is None and self._spared is None and self._diffusion is None:
                return None
            self._impulse.data[:] = 0
        else:
            change, units = self._cartesian_change, self._domain.geometry.local_frame()
            change.data[:] = 0
            for part, unit in zip(parts, units.swapaxes(0, 1), strict=True):
                if part is not None:
                    change.on_layers[:] += dt * unit[..., None] * np.asarray(part)[:, None]
            self._kernels.weak_source(tested=self._impulse, vector=change.exchange())
        if sources.force is not None:
            self._impulse.data += dt * sources.force.data
        if self._diffusion is not None:
            self._impulse.data += dt * self._diffusion.force(self._wind).data
        if self._spared is not None:
            # What the implicit sponge will take from the zonal mean is given beforehand.
            zonal_mean, sponge, force = self._spared
            self._kernels.face_product(y=force, matrix=sponge, u=zonal_mean.of(self._wind))
            self._impulse.data += dt * force.data
        return self._impulse

    @cached_property
    def _rate(self) -> Field:
        return Field(self._domain.grid)

    @cached_property
    def _dragged(self) -> Field:
        return Field(self._domain.grid, 3)

    @cached_property
    def _cartesian_change(self) -> Field:
        return Field(self._domain.grid, 3)

    @cached_property
    def _impulse(self) -> Field:
        return Field(self._domain.grid, 3)
