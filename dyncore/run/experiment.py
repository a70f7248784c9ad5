"""What a run needs of a case: its defaults, its functions and its results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dyncore.inputs.atmosphere import (
    Diagnostic,
    Forcing,
    InitialState,
    Orography,
    PrescribedWind,
    Terms,
    Tracer,
)
from dyncore.physics.part import checked_parts, kept_arrays
from dyncore.run import output
from dyncore.run.settings import Defaults, Settings

if TYPE_CHECKING:
    from dyncore.model import Model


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

    def model(self, settings: Settings, comm: Any = None) -> "Model":
        """Build the model. This is where Firedrake is first imported."""
        from dyncore.mesh import Mesh
        from dyncore.model import Model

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
