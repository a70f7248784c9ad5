"""What a run needs of a case: its defaults, its functions and its results."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dyncore.physics.part import checked_parts, kept_arrays
from dyncore.run import output
from dyncore.run.settings import Defaults, Settings, default_step
from dyncore.run.survey import Survey, survey
from dyncore.settings.agreement import raise_on_all_ranks
from dyncore.settings.atmosphere import (
    Diagnostic,
    Forcing,
    InitialState,
    Orography,
    PrescribedWind,
    Terms,
    Tracer,
)
from dyncore.settings.mesh_spec import parse_mesh
from dyncore.settings.pressure_levels import default_pressure_levels
from dyncore.settings.time_step import longest_step, step_for_wind

if TYPE_CHECKING:
    from dyncore.model.model import Model

#: One start, sampled on two meshes, has fastest winds within this factor.
_SAME_WIND = 1.2


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The functions that make up an experiment. They mean what they do in `Mesh` and `Model`."""

    initial_state: InitialState
    orography: Orography | None = None
    forcing: Forcing | None = None
    physics: Sequence[Any] | None = None
    tracers: Mapping[str, Tracer] = field(default_factory=dict)
    diagnostics: Mapping[str, Diagnostic] = field(default_factory=dict)
    prescribed_wind: PrescribedWind | None = None
    terms: Terms | None = None
    forms: Mapping[str, Callable[..., Any]] | None = None
    solver_parameters: Mapping[str, Any] | None = None

    def own_fields(self) -> list[str]:
        """The names of the physics' state, the tracers and the diagnostics."""
        return [*kept_arrays(checked_parts(self.physics)), *self.tracers, *self.diagnostics]

    def only_starts(self) -> bool:
        """Whether it gives no more than the ground and the state at time zero."""
        later = self.forcing, self.physics, self.prescribed_wind, self.terms, self.forms
        return not self.diagnostics and all(each is None for each in later)

    def is_forced(self) -> bool:
        """Whether it has physics, a forcing or terms, which act once in a step."""
        return bool(checked_parts(self.physics) or self.forcing or self.terms)

    def survey(self, settings: Settings, comm: Any) -> Survey | None:
        """A quick look at the start. Collective."""
        return survey(settings, self.initial_state, self.prescribed_wind, comm)

    def model(self, settings: Settings, comm: Any = None) -> "Model":
        """Build the model. This is where Firedrake is first imported."""
        from dyncore.model.mesh import Mesh
        from dyncore.model.model import Model

        mesh = Mesh(
            settings.mesh,
            top=settings.top,
            levels=settings.levels,
            orography=self.orography,
            planet=settings.planet,
            comm=comm,
        )
        return Model(
            mesh,
            self.initial_state,
            dt=settings.dt,
            scheme=settings.scheme,
            forcing=self.forcing,
            physics=self.physics,
            tracers=dict(self.tracers),
            diagnostics=dict(self.diagnostics),
            prescribed_wind=self.prescribed_wind,
            pressure_levels=settings.pressure_levels,
            terms=self.terms,
            forms=self.forms,
            solver_parameters=self.solver_parameters,
        )


@dataclass(frozen=True)
class Outcome:
    """What a case's `results` function is given at the end of a run, on every rank.

    `monitor` holds each column of monitor.csv, from step 0. `means` holds this rank's columns of
    each variable of means.nc, shaped as by `Model.field`; it is empty if no step was averaged.
    `folder` is the run folder, whose files are complete but for summary.json.
    """

    model: "Model"
    settings: Settings
    monitor: Mapping[str, np.ndarray]
    means: Mapping[str, np.ndarray]
    folder: Path


@dataclass(frozen=True, kw_only=True)
class Experiment(Defaults):
    """The data of a `Case`, which describes them."""

    setup: Callable[[Settings], Setup]
    results: Callable[[Outcome], Mapping[str, Any]] | None = None
    figures: Sequence[Any] = ()
    required_fields: str | Sequence[str] = ()
    unchecked_files: Sequence[str] = ("orography_file",)

    def kept_for_results(self) -> output.Kept:
        """What a run keeps whatever the user chooses, so that the results stay the same."""
        recorded = output.parse_fields(self.required_fields) if self.required_fields else ()
        if self.results is None:
            return output.Kept(recorded)
        fields, products = self.output_fields, self.mean_products
        return output.Kept(recorded, output.parse_fields(fields) + output.parse_products(products))

    def prepared(
        self, settings: Settings, comm: Any, stored_wind: float | None = None
    ) -> tuple[Settings, Setup, Survey | None]:
        """The settings with those that were left open fitted to the start. Collective.

        `stored_wind` is the fastest in a checkpoint that takes the start's place.
        """
        setup = self._setup_together(settings, comm)
        start = setup.survey(settings, comm)
        if start is None:
            return settings, setup, start
        fitted = replace(settings, left_open=frozenset())
        if "pressure_levels" in settings.left_open:
            levels = default_pressure_levels(start.lid_pressure, start.ground_pressure)
            fitted = replace(fitted, pressure_levels=levels)
        if "dt" in settings.left_open:
            n, planet = parse_mesh(settings.mesh)[0], settings.planet
            wind = start.wind if stored_wind is None else stored_wind
            if self.dt is None:
                limit = longest_step(n, planet, wind, start.temperature, setup.is_forced())
            elif (limit := step_for_wind(n, planet, wind)) < settings.dt:
                # The case has chosen its step for its own winds, so only faster ones shorten it.
                limit = max(limit, settings.dt * _SAME_WIND * self._own_wind(comm) / wind)
            limit = math.inf if limit >= settings.dt and self.dt is not None else limit
            fitted = replace(fitted, dt=default_step(self, n, planet, settings.output_every, limit))
        if (fitted.dt, fitted.pressure_levels) != (settings.dt, settings.pressure_levels):
            setup = self._setup_together(fitted, comm)  # the case's functions may hold either
        return fitted, setup, start

    def _setup_together(self, settings: Settings, comm: Any) -> Setup:
        with raise_on_all_ranks(comm):
            return self.setup(settings)

    def _own_wind(self, comm: Any) -> float:
        """The fastest in the start that the case has with no changes, if it has one."""
        try:
            with warnings.catch_warnings(action="ignore"):
                setup = self._setup_together(settings := self.settings(), comm)
        except Exception:  # it needs a setting, such as a file
            return 0.0
        start = setup.survey(settings, comm)
        return 0.0 if start is None else start.wind
