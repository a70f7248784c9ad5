"""The model: a state on a mesh, and the steps that advance it."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from pyadjoint import annotate_tape

from dyncore.diagnostics.catalogue import Catalogue
from dyncore.diagnostics.derived import Derived
from dyncore.diagnostics.monitor import Monitor
from dyncore.diagnostics.quantities import PRESSURE_LEVEL, Quantity, default_fields
from dyncore.diagnostics.variables import RESERVED_NAMES
from dyncore.dynamics.building import semi_implicit_step
from dyncore.dynamics.calls import UserCalls
from dyncore.dynamics.guard import Guard
from dyncore.dynamics.initial import initial_fields, initial_tracers
from dyncore.dynamics.model_state import ModelState, Rollback
from dyncore.dynamics.origin import origin_arrays
from dyncore.dynamics.passive import PassiveTracers
from dyncore.dynamics.prescribed import GivenWind, PrescribedStep
from dyncore.dynamics.replaced_forms import ReplacedForms
from dyncore.dynamics.sources import UserSources
from dyncore.dynamics.state import State, StateMirror
from dyncore.dynamics.stepper import Sources, Stepper
from dyncore.dynamics.substeps import Clock, Substeps
from dyncore.dynamics.water import Water
from dyncore.model.loop import TimeLoop
from dyncore.model.mesh import Mesh
from dyncore.physics.part import checked_parts, kept_arrays, tracer_families
from dyncore.physics.suite import Suite
from dyncore.settings import model_arguments as arguments
from dyncore.settings.agreement import raise_on_all_ranks
from dyncore.settings.atmosphere import (
    Diagnostic,
    Forcing,
    InitialState,
    PrescribedWind,
    Terms,
    Tracer,
)
from dyncore.settings.durations import format_duration, parse_duration
from dyncore.settings.errors import InputError
from dyncore.settings.frozen import Frozen
from dyncore.settings.interrupts import Interrupts
from dyncore.settings.parameters import checked_number
from dyncore.settings.planet import Planet
from dyncore.settings.pressure_levels import checked_pressure_levels, warn_of_empty_levels
from dyncore.settings.scheme import Scheme
from dyncore.settings.time_step import longest_step, round_step
from dyncore.settings.user_functions import read_only
from dyncore.solver.petsc_adapters import free_dropped_objects

_POSITIVE = {"above": 0.0}


class Model(Frozen, TimeLoop):
    """The deep, compressible atmosphere on `mesh`, from `initial_state`, in steps of `dt`.

    `dt` and `pressure_levels`, if they are left out, suit the mesh, the planet and the start.
    `forcing`, `tracers`, `diagnostics` and `prescribed_wind` are the user's functions, as
    docs/cases.md describes them. With a prescribed wind there are no dynamics: it carries
    the density and the tracers. `terms`, `forms` and `solver_parameters` change the equations and
    their solver: see docs/equations.md. It is moist if the initial state has water, and `physics`
    lists parts of `dyncore.physics`: see docs/water.md. Every rank must make every call.
    """

    def __init__(
        self,
        mesh: Mesh,
        initial_state: InitialState,
        *,
        dt: float | str | None = None,
        scheme: Scheme | None = None,
        forcing: Forcing | None = None,
        physics: Sequence[Any] | None = None,
        tracers: Mapping[str, Tracer] | None = None,
        diagnostics: Mapping[str, Diagnostic] | None = None,
        prescribed_wind: PrescribedWind | None = None,
        pressure_levels: Sequence[float] | str | None = None,
        terms: Terms | None = None,
        forms: Mapping[str, Callable[..., Any]] | None = None,
        solver_parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a dyncore.Mesh, such as Mesh('C24L30'), not {mesh!r}")
        arguments.check_kind("scheme", scheme, Scheme)
        arguments.check_functions(initial_state, forcing, prescribed_wind, bool(tracers))
        arguments.check_equations(terms, forms, solver_parameters, prescribed_wind is None)
        tracers = arguments.checked_functions("tracer", tracers, RESERVED_NAMES)
        diagnostics = arguments.checked_functions(
            "diagnostic", diagnostics, {*RESERVED_NAMES, *tracers}
        )
        parts = checked_parts(physics)
        kept, families = kept_arrays(parts, RESERVED_NAMES), tracer_families(parts, tracers)
        has_terms = terms is not None
        self.mesh, self.scheme, terms = mesh, scheme or Scheme(), terms or Terms()
        seconds = None if dt is None else checked_number("dt", parse_duration(dt, "dt"), _POSITIVE)
        pressures = None if pressure_levels is None else checked_pressure_levels(pressure_levels)
        self._steps, self._ahead = 0, 0.0
        self._figures: dict[str, float] = {}
        free_dropped_objects(mesh.comm)

        domain = mesh.domain
        replaced = ReplacedForms(domain, self.scheme, forms or {})
        start = initial_fields(domain, initial_state, self.scheme, replaced)
        self._fields = start.state
        if start.water and prescribed_wind is not None:
            raise InputError("a prescribed wind moves no water: make the vapour a tracer")
        given_wind = prescribed_wind and GivenWind(domain, prescribed_wind, self._fields.wind)
        water = Water(domain, self._fields, start.water) if start.water else None
        start.water.clear()  # makes room for the step's arrays
        contents = ModelState(domain, self._fields, initial_tracers(domain, tracers), water)
        self._contents, ratios = contents, {} if water is None else water.values
        derived = self._derived = Derived(domain, self._fields, start.surface, pressures, water)
        self._monitor = Monitor(domain, contents, derived)

        self.dt = seconds or self._default_step(is_forced=bool(parts or forcing or has_terms))
        clock = self._clock = Clock(self.dt)
        self._substeps = Substeps(clock, self.scheme.retries, mesh.comm)
        self._guard = Guard(domain, clock, self.scheme, self._fields, contents.tracers, ratios)
        self._stepper: Stepper
        if given_wind is None:
            self._guard.initial_warnings = start.initial_warnings
            self._stepper = semi_implicit_step(
                domain,
                self.scheme,
                clock,
                self._fields,
                self._guard,
                surface=start.surface,
                water=water,
                has_tracers=bool(tracers),
                linear_wind=terms.linear_wind and partial(terms.linear_wind, mesh),
                forms=replaced.forms,
                solver_parameters=solver_parameters or {},
            )
        else:
            self._stepper = PrescribedStep(domain, given_wind, clock, self._fields, self._guard)
        self._passive = PassiveTracers(
            domain, self.scheme, clock, contents.tracers, self._guard, families
        )

        self._mirror, self._interrupts = StateMirror(domain, contents), Interrupts()
        calls = self._calls = UserCalls(
            self, mesh.comm, self._interrupts, self._mirror, derived.fetch_halos
        )
        self._sources = UserSources(
            domain, self._guard, calls, forcing, terms, tracers, prescribed_wind is None
        )
        own, self._physics = {**tracers, **diagnostics}, None
        if parts:
            self._physics = Suite(
                parts, domain, clock, contents, derived, self._guard, calls, not prescribed_wind
            )
            own = self._physics.start(kept) | own
        self._field_names = default_fields(own, is_moist=water is not None)
        self._catalogue = Catalogue(derived, domain.grid, contents.tracers, own, calls)
        self._update_state(iterations=0)
        self._warn(has_dynamics=prescribed_wind is None)
        groups = (item.name for group in (Scheme, Planet) for item in fields(group))
        self._freeze(
            (*inspect.signature(Model).parameters, *groups, "planet", "time", "state"),
            "Make a new Model, which can carry on with new.restore(old.snapshot(), steps).",
        )

    def __repr__(self) -> str:
        figures, names = self._figures, ", ".join(self._contents.tracers)
        return (
            f"<Model on {self.mesh.name}, dt {format_duration(self.dt)}"
            f"{', tracers ' if names else ''}{names}\n"
            f" step {self.steps}, day {self.time / 86400:.4g}: lowest surface pressure "
            f"{figures['min_surface_pressure'] / 100:.2f} hPa, "
            f"strongest wind {figures['max_wind']:.1f} m/s>"
        )

    @property
    def steps(self) -> int:
        """How many have been taken. Setting it sets the clock."""
        return self._steps

    @steps.setter
    def steps(self, steps: int) -> None:
        self._calls.refuse_inside("set the clock")
        self._steps = self._guard.step = int(checked_number("steps", steps, {"at least": 0}, True))
        self._ahead = 0.0

    @property
    def time(self) -> float:
        """Seconds since the start. In a step that is split, its present part starts then."""
        return self._steps * self.dt + self._clock.done * self._clock.substep

    @property
    def pressure_levels(self) -> tuple[float, ...]:
        """Those of every NAME_on_pressure, in Pa."""
        self._catalogue.note_reading(PRESSURE_LEVEL)
        return self._derived.pressures

    @property
    def field_names(self) -> tuple[str, ...]:
        """The fields that are written out, and that `to_xarray` gives. Set it to choose others."""
        return self._field_names

    @field_names.setter
    def field_names(self, names: str | Iterable[str]) -> None:
        self._field_names = self._catalogue.checked_names(names)

    @property
    def state(self) -> State:
        """The state as Firedrake functions."""
        return self._mirror.open()

    def step(self) -> None:
        """Take one step, whole or not at all, and in shorter parts if it would otherwise fail.

        Raises `ModelFailure` if even those would not be physical.
        """
        self._calls.refuse_inside("take a step")
        _refuse_annotation("a step")
        with self._interrupts.held():
            self._guard.step = self._steps + 1
            self._take_up_state()
            self._substeps.take(self._attempt_step)
            self._interrupts.deliver_together(self.mesh.comm)

    def field(self, name: str) -> np.ndarray:
        """Any field of docs/fields.md, tracer or diagnostic, on this rank's columns.

        The array is read-only, and valid until the next step: copy it to keep it.
        """
        self._take_up_state()
        return read_only(self._catalogue.values(name))

    def quantity(self, name: str) -> Quantity:
        """A field's `units`, `long_name`, `standard_name` and `position`."""
        self._take_up_state()
        return self._catalogue.quantity(name)

    def monitor(self) -> dict[str, float]:
        """The global figures of the current state, as in a row of monitor.csv."""
        self._take_up_state()
        return {"step": self.steps, "time": self.time, **self._figures}

    def to_xarray(self, names: str | Iterable[str] | None = None) -> Any:
        """These fields, or `field_names`, as an `xarray.Dataset` like fields.nc, on every rank."""
        from dyncore.diagnostics.dataset import to_xarray

        chosen = self.field_names if names is None else self._catalogue.checked_names(names)
        return to_xarray(self, chosen)

    def snapshot(self) -> dict[str, np.ndarray]:
        """Copies of all that a continuation needs, as arrays (column, k)."""
        self._take_up_state()
        arrays = {name: values.copy() for name, values in self._contents.arrays().items()}
        return arrays | self._substeps.arrays(len(self.mesh.lon)) | origin_arrays(self.mesh.domain)

    def restore(self, arrays: Mapping[str, np.ndarray], steps: int) -> None:
        """Go to a `snapshot` of the same mesh, as if after `steps` steps.

        A tracer that it lacks stays as it is. In another gas it keeps its pressure and density.
        """
        self._calls.refuse_inside("restore a snapshot")
        _refuse_annotation("restore")
        with self._whole_or_not_at_all() as backup:
            with raise_on_all_ranks(self.mesh.comm):
                self.steps = steps
                given = self._contents.checked(arrays, self.steps)
            backup.keep_fields()
            self._contents.load(given)
            self._update_state(iterations=0)
            self._substeps.load(arrays if self.steps else {})

    def _default_step(self, is_forced: bool) -> float:
        wind = self._monitor.figures()[0]["max_wind"]
        hottest = self.mesh.comm.allreduce(float(self._derived.temperature().max()), max)
        return round_step(longest_step(self.mesh.n, self.mesh.planet, wind, hottest, is_forced))

    def _attempt_step(self, can_split: bool) -> float:
        with self._whole_or_not_at_all() as backup:
            if self._clock.parts > 1:  # a later part overwrites the stepper's copy
                backup.keep_fields()
            iterations = 0
            for _ in self._clock.each_part():
                sources, changes = self._gather_sources(backup)
                with self._guard.dynamics():
                    iterations += self._take_part(sources, changes, backup)
                    self._update_state(iterations, self._clock.parts)
                    if can_split:
                        self._guard.check_outflow(self._stepper.old.density)
            self._steps, self._ahead = self._steps + 1, 0.0
        return self._figures["courant"]

    def _gather_sources(self, backup: Rollback) -> tuple[Sources, dict[str, np.ndarray]]:
        """Those of the dynamics, and the changes of the tracers."""
        if self._sources.has_terms:
            self._mirror.open()
        sources = self._sources.gather()
        changes = self._passive.changes(sources.tendencies.tracers)
        if self._mirror.is_written():  # by the functions that gave the sources
            self._take_up(backup)
        if self._physics is not None:
            sources = self._physics.slow(sources, changes, self.time)
        return sources, changes

    def _take_part(self, sources: Sources, changes: dict[str, np.ndarray], backup: Rollback) -> int:
        self._derived.forget()  # makes room for the step
        backup.keep_fields(held_in=self._stepper.old)
        iterations = self._stepper.advance(self.time, sources)
        self._contents.add_inputs(self._stepper.inputs())
        if self._physics is not None:
            self._physics.finish()
        self._passive.advance(changes, self._stepper)
        return iterations

    @contextmanager
    def _whole_or_not_at_all(self) -> Iterator[Rollback]:
        with self._interrupts.held():
            backup, before = Rollback(self._contents), (self._steps, self._ahead, self._figures)
            try:
                yield backup
            except BaseException:
                backup.put_back()
                self._steps, self._ahead, self._figures = before
                self._derived.forget()
                self._mirror.publish()
                raise

    def _update_state(self, iterations: float, substeps: float = 1) -> None:
        """Check a new state, and bring all that depends on it up to date."""
        self._derived.forget()
        self._mirror.publish()
        figures, is_physical = self._monitor.figures()
        if not is_physical:
            self._guard.check_state()
            self._guard.fail("the total energy is not finite")
        courant = float(
            max(self.mesh.domain.transport_geometry.courant_numbers(self._fields.wind, self.dt))
        )
        work = {"substeps": substeps, "solver_iterations": iterations}
        self._figures = {**figures, "courant": courant, **work}

    def _take_up_state(self) -> None:
        if not self._calls.is_inside and self._mirror.is_written():
            with self._whole_or_not_at_all() as backup:
                self._take_up(backup)

    def _take_up(self, backup: Rollback) -> None:
        backup.keep_fields()
        self.state.take_up()
        self._contents.update_water()
        self._update_state(self._figures["solver_iterations"], self._figures["substeps"])

    def _warn(self, has_dynamics: bool) -> None:
        comm, (lid, ground) = self.mesh.comm, self._derived.range_of_pressure()
        with raise_on_all_ranks(comm):  # a user may have made warnings errors
            if comm.rank == 0:
                warn_of_empty_levels(self._derived.pressures, lid, ground)
                for doubt in self._guard.initial_warnings:
                    warnings.warn(doubt, stacklevel=3)
                if not has_dynamics:
                    arguments.warn_of_idle_parameters(self.scheme, self.mesh.top)


def _refuse_annotation(action: str) -> None:
    """The kernels leave nothing on the tape, so a gradient would be that of air at a standstill."""
    if annotate_tape():
        raise InputError(
            f"Firedrake's adjoint cannot record {action}, and would give a wrong gradient. "
            "Call pause_annotation first, and take derivatives by finite differences"
        )
