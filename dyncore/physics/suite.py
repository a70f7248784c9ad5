"""Runs a model's parts of the physics, and keeps the accounts of what they do."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from dyncore.diagnostics.derived import Derived
from dyncore.dynamics.calls import UserCalls
from dyncore.dynamics.guard import Guard, largest
from dyncore.dynamics.model_state import ModelState
from dyncore.dynamics.stepper import Sources
from dyncore.dynamics.substeps import Clock
from dyncore.dynamics.water import ground_area, water_kernels
from dyncore.elements.domain import Domain
from dyncore.physics.columns import Arrays, Columns
from dyncore.physics.part import Physics, has_own, name_of
from dyncore.settings.agreement import raise_on_all_ranks
from dyncore.settings.atmosphere import Described
from dyncore.settings.errors import InputError
from dyncore.settings.user_functions import checked_values, described_errors, read_only
from dyncore.settings.water import SPECIES
from transport.columns.grid import Field
from transport.columns.table import Records
from transport.shifted import shift

_WIND = ("u", "v", "w")
#: Water that is no further below zero than this has been rounded there.
_ROUNDING = 1e-16
Makers = dict[str, Callable[[], Any]]


class Suite:
    """All methods are collective."""

    def __init__(
        self,
        parts: Sequence[Physics],
        domain: Domain,
        clock: Clock,
        contents: ModelState,
        derived: Derived,
        guard: Guard,
        calls: UserCalls,
        has_dynamics: bool,
    ) -> None:
        self._parts, self._domain, self._contents = list(parts), domain, contents
        self._clock = clock
        self._derived, self._guard, self._calls = derived, guard, calls
        self._has_dynamics, self._time, water, grid = has_dynamics, 0.0, contents.water, domain.grid
        self._theta = Field(grid)
        self._ratios = dict.fromkeys(SPECIES, Field(grid)) if water is None else water.ratios
        self._kernels = water_kernels(domain, contents.fields)
        self._potentials = Records(potentials=np.zeros((grid.owned, 4)))
        self._area = ground_area(domain)[:, None]
        self._depth = domain.transport_geometry.volume / self._area
        self._level_depth = shift(self._depth)
        ground = domain.surface_height
        fixed = {"lon": domain.lon, "lat": domain.lat, "surface_height": ground}
        fixed["height"] = domain.level_height - ground[:, None]
        fixed["layer_height"] = domain.layer_height - ground[:, None]
        self._fixed: dict[str, Any] = {name: read_only(values) for name, values in fixed.items()}
        self._fixed |= {"planet": domain.planet, "grid": grid, "is_moist": bool(water)}
        amounts = ("sea_heat",) if water is None else ("sea_heat", "fallen", "evaporated")
        self._amounts = {name: np.zeros(grid.owned) for name in amounts}
        self._fixed["parts"] = self._parts
        self._state: dict[str, np.ndarray] = {}
        self._after_slow: list[tuple[np.ndarray, np.ndarray]] = []

    def start(self, kept: Mapping[str, Callable[[Columns], Any]]) -> dict[str, Described]:
        """Make the parts' state and let them look at the model. Returns that state as fields."""
        for part in self._parts:
            if part.needs_water and self._contents.water is None:
                raise InputError(
                    f"{name_of(part)} needs water, but the model is dry: give the initial "
                    "Atmosphere a vapour"
                )
        self._theta.on_levels[:, 0] = self._contents.fields.theta
        with raise_on_all_ranks(self._domain.comm):
            for name, function in kept.items():
                self._state[name] = self._first_values(name, function)
                self._contents.kept[name] = self._state[name].reshape(len(self._area), -1)
        for index, part in enumerate(self._parts):
            with raise_on_all_ranks(self._domain.comm), described_errors(name_of(part)):
                prepared = part.prepare(Columns(self._arrays(None, is_slow=False)))
            self._parts[index] = prepared if isinstance(prepared, Physics) else part
        if not self._has_dynamics and (fast := self._having("fast")):
            raise InputError(f"{name_of(fast[0])} is fast, and a prescribed wind has no solve")
        return {name: self._as_field(name, function) for name, function in kept.items()}

    def slow(self, sources: Sources, tracer_changes: dict[str, np.ndarray], time: float) -> Sources:
        """Change the water and the parts' state, and add all other changes to those given."""
        self._time, fields = time, self._contents.fields
        for amount in self._amounts.values():
            amount[:] = 0
        if parts := self._having("slow"):
            arrays = self._arrays(None, is_slow=True)
            warming = self._run(parts, "slow", arrays, fields.theta, is_counted=True)
            for name, after in arrays["tracers"].made.items():
                after -= self._contents.tracers[name].on_layers[:, 0]
                tracer_changes[name] = after + tracer_changes.get(name, 0.0)
            sources = self._with_changes(sources, arrays, warming)
        if not self._having("fast"):
            return sources
        changing = (*self._amounts.values(), *self._state.values())
        self._after_slow = [(array, array.copy()) for array in changing]
        return replace(sources, fast=self._fast)

    def finish(self) -> None:
        """Count the step's rain and evaporation. Their rates are means over its parts."""
        clock = self._clock
        if (water := self._contents.water) is not None:
            for amount, rate in ("fallen", "precipitation"), ("evaporated", "evaporation"):
                mean = water.rates[rate][:, 0]
                mean[:] = clock.done * mean + self._amounts[amount] / clock.substep
                mean /= clock.done + 1
                self._contents.sums[f"{amount}_mass"] += self._area * self._amounts[amount][:, None]

    def _fast(self, theta: np.ndarray, mass: np.ndarray | None, is_last: bool) -> np.ndarray:
        for array, copy in self._after_slow:
            array[:] = copy
        self._derived.forget()
        arrays = self._arrays(mass, is_slow=False)
        return self._run(self._having("fast"), "fast", arrays, theta, is_counted=is_last)

    def _having(self, method: str) -> list[Physics]:
        return [part for part in self._parts if has_own(part, method)]

    def _run(
        self, parts: list[Physics], method: str, arrays: Arrays, theta: np.ndarray, is_counted: bool
    ) -> np.ndarray:
        """Returns the change of θ."""
        self._theta.on_levels[:, 0] = theta
        before, air = self._budget_potentials() if is_counted else None, Columns(arrays)
        for part in parts:
            what, act = name_of(part), getattr(part, method)
            if part.communicates:
                act(air)
            else:
                self._calls.checked(what, partial(_act, what, act, air), lambda _: None)
            self._check(what, arrays)
        if before is not None:
            self._contents.add_inputs(self._budget_potentials() - before)
        return self._theta.on_levels[:, 0] - theta

    def _budget_potentials(self) -> np.ndarray:
        self._kernels.physics_potentials(out=self._potentials, theta=self._theta, **self._ratios)
        return self._potentials.structs["potentials"][:, 1:3].copy()

    def _arrays(self, mass: np.ndarray | None, is_slow: bool) -> Arrays:
        """`mass` is that of the shifted cells, if it is not the state's."""
        derived, fields, water = self._derived, self._contents.fields, self._contents.water
        exner, layer_mass = (
            cache(derived.exner_on_levels),
            cache(lambda: fields.density * self._depth),
        )
        level_mass = cache(lambda: shift(layer_mass()) if mass is None else mass / self._area)
        read: Makers = {
            "exner": exner,
            "pressure": lambda: derived.pressure_of(exner()),
            "surface_pressure": lambda: derived.pressure_of(derived.surface_exner()),
            "mass": level_mass,
            "density": lambda: level_mass() / self._level_depth,
            "layer_exner": lambda: fields.exner,
            "layer_pressure": lambda: derived.pressure_of(fields.exner),
            "layer_mass": layer_mass,
            "layer_density": lambda: fields.density,
        }
        held = self._fixed | self._amounts | ({} if water is None else water.values)
        held |= {"dt": self._clock.substep, "time": self._time}
        held["theta"] = self._theta.on_levels[:, 0]
        take = np.copy if is_slow else read_only
        tracers = {n: partial(take, f.on_layers[:, 0]) for n, f in self._contents.tracers.items()}
        held["tracers"] = Arrays("air.tracers", tracers)
        held["state"] = Arrays("air.state", _constants(self._state))
        makers = _constants(held) | {name: partial(_fixed, make) for name, make in read.items()}
        makers |= {name: partial(self._wind, name, take) for name in _WIND}
        makers["slowed"] = lambda: take(np.zeros(self._depth.shape))
        return Arrays("air", makers)

    def _wind(self, name: str, take: Callable[[np.ndarray], np.ndarray] = read_only) -> np.ndarray:
        return take(self._derived.wind()[_WIND.index(name)])

    def _check(self, what: str, arrays: Arrays) -> None:
        """Name the part that has left a value that cannot be."""
        water = {} if self._contents.water is None else self._ratios
        changed = {
            name: field.data[:, 0] for name, field in {"theta": self._theta, **water}.items()
        }
        changed |= {name: arrays.made[name] for name in (*_WIND, "slowed") if name in arrays.made}
        changed |= {f"tracer {name}": values for name, values in arrays["tracers"].made.items()}
        changed |= self._amounts | {f"state {name}": a for name, a in self._state.items()}
        spoilt = [name for name, values in changed.items() if not np.isfinite(values.sum())]
        negative = [name for name in water if changed[name].min() < 0]
        for name in sorted(self._domain.comm.allreduce({*spoilt, *negative}, op=operator.or_)):
            values = changed.get(name, np.zeros(len(self._area)))
            values = values[:, : self._domain.grid.layers + 1] if values.ndim == 2 else values
            self._guard.check_finite({f"after {what}, {name}": values})
            if name in water:
                deficit, where = largest(self._domain, -values)
                if deficit > _ROUNDING:
                    self._guard.fail(
                        f"{what} has left negative {name}: {-deficit:.4g} at {where}",
                        "Let it take no more than is there.",
                        is_final=True,
                    )
                np.maximum(values, 0, out=values)

    def _with_changes(self, sources: Sources, arrays: Arrays, warming: np.ndarray) -> Sources:
        """What one rank has changed, all must apply."""
        changes = {name: arrays[name] - self._wind(name) for name in _WIND if name in arrays.made}
        if "slowed" in arrays.made:
            # The columns' winds are means of the faces', and so miss the mesh's shortest wave.
            changes["drag"] = arrays["slowed"]
            for name in "uv":
                changes[name] = changes.get(name, 0.0) + arrays["slowed"] * self._wind(name)
        own = {name for name, change in {**changes, "theta": warming}.items() if change.any()}
        changed = self._domain.comm.allreduce(own, op=operator.or_)
        if changed and not self._has_dynamics:
            raise InputError("with a prescribed wind, the physics can change only the tracers")
        rates: dict[str, Any] = {}
        for name in changed - {"theta"}:
            rates[name] = changes.get(name, np.zeros(self._depth.shape)) / self._clock.substep
            if (forced := getattr(sources.tendencies, name)) is not None:
                rates[name] += forced
        sources = replace(sources, tendencies=replace(sources.tendencies, **rates))
        return replace(sources, warming=warming) if "theta" in changed else sources

    def _first_values(self, name: str, function: Callable[[Columns], Any]) -> np.ndarray:
        domain, what = self._domain, f"the physics' state {name}"
        with described_errors(what):
            given = function(Columns(self._arrays(None, is_slow=False)))
            shape: tuple[int, ...] = np.shape(given)
        shapes = {"layer": domain.layer_height.shape, "level": domain.level_height.shape}
        if position := getattr(function, "position", None):
            shape = shapes.get(position, domain.lon.shape)
        elif shape not in shapes.values():
            shape = domain.lon.shape
        return checked_values(what, given, shape, domain.lon, domain.lat).copy()

    def _as_field(self, name: str, function: Callable[[Columns], Any]) -> Described:
        values = self._state[name]
        is_on_layers = values.shape[-1] == self._domain.grid.layers
        position = "surface" if values.ndim == 1 else "layer" if is_on_layers else "level"
        said = function if isinstance(function, Described) else Described(function)
        return replace(said, function=lambda model: values, position=position)


def _act(what: str, act: Callable[[Columns], Any], air: Columns, model: Any) -> None:
    try:
        returned = act(air)
    except ValueError as error:
        if isinstance(error, InputError) or "read-only" not in str(error):
            raise
        raise InputError(
            f"{what} writes to a read-only array. It can change air.theta and the water, and if "
            "it is slow also the wind and the tracers"
        ) from error
    if returned is not None and returned is not air:
        raise InputError(f"{what} must change air in place, not return a {type(returned).__name__}")


def _constants(values: Mapping[str, Any]) -> Makers:
    return {name: partial(values.get, name) for name in values}


def _fixed(make: Callable[[], np.ndarray]) -> np.ndarray:
    return read_only(make())
