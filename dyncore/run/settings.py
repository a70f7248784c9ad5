"""Every number that defines a run, resolved from a case's defaults and a user's changes."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from dyncore.run import output
from dyncore.settings.durations import format_duration, parse_duration
from dyncore.settings.errors import InputError
from dyncore.settings.mesh_spec import parse_mesh
from dyncore.settings.parameters import Parameters, checked_number
from dyncore.settings.planet import Planet
from dyncore.settings.pressure_levels import checked_pressure_levels, default_pressure_levels
from dyncore.settings.scheme import AUTO, Scheme
from dyncore.settings.suggestions import nearest
from dyncore.settings.time_step import LONGEST_TURN, SLACK, dividing, longest_step, round_step
from dyncore.settings.typed import list_items, parse_number
from dyncore.settings.user_functions import in_si_units

GROUPS = ("scheme", "planet", "parameters")
#: Settings whose names a case's own parameters may already have. There the case's is meant.
GIVING_WAY = frozenset(
    {"engine", "output_fields", "output_precision", "mean_products", "conservative", "geometry"}
    | {"initial_balance", "sponge_rate", "sponge_base", "sponge_spares_mean"}
    | {"diffusion_time", "diffusion_order", "divergence_time", "retries", "scheme"}
)
_OUTPUT = ("output_fields", "output_precision", "mean_products")


@dataclass(frozen=True, kw_only=True)
class Defaults:
    """A case's name, and the settings that it has unless a user changes them."""

    name: str
    description: str
    mesh: str
    length: str | float
    dt: str | float | None = None
    longest_dt: str | float | None = None
    output_every: str | float = "1d"
    top: float = 30e3
    levels: str | tuple[float, ...] = "uniform"
    pressure_levels: Sequence[float] | str | None = None
    planet: Planet = field(default_factory=Planet)
    scheme: Scheme = field(default_factory=Scheme)
    parameters: Parameters = field(default_factory=Parameters)
    means_from: str | float | None = None
    output_fields: str | Sequence[str] = (output.DEFAULT,)
    output_precision: str = "double"
    mean_products: str | Sequence[str] = ()

    def settings(self, **changes: Any) -> "Settings":
        """The defaults with some changes, such as mesh="C24L30", dt="1h" or alpha=0.55."""
        return resolve(self, changes)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The resolved settings of a run, in SI units. None stands for "never".

    `parameters` is an instance of the case's own `Parameters` class.
    """

    case: str
    mesh: str
    dt: float
    length: float
    output_every: float | None
    checkpoint_every: float | str | None
    means_from: float | None
    top: float
    levels: str | tuple[float, ...]
    pressure_levels: tuple[float, ...]
    scheme: Scheme
    planet: Planet
    parameters: Any
    output_fields: tuple[str, ...] = (output.DEFAULT,)
    output_precision: str = "double"
    mean_products: tuple[str, ...] = ()
    #: Which of `dt` and `pressure_levels` nobody has given. A run fits those to its start.
    left_open: frozenset[str] = field(default=frozenset(), compare=False, repr=False)

    def as_dict(self) -> dict[str, Any]:
        """One flat dictionary, under the names that the command line uses."""
        flat = asdict(self)
        for group in GROUPS:
            flat.update(flat.pop(group))
        del flat["left_open"]
        return {**flat, "scheme": flat.get("scheme", self.scheme.name)}


def plain(value: Any) -> Any:
    """Results or settings as strict JSON, which has neither NumPy's types nor NaN."""
    if isinstance(value, Mapping):
        return {str(name): plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__"):
        return plain(np.asarray(value).tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def steps_to(time: float, dt: float) -> int:
    """The first step at or after a time."""
    return math.ceil(time / dt - SLACK)


def steps_within(time: float, dt: float) -> int:
    """The last step at or before a time."""
    return math.floor(time / dt + SLACK)


def is_due(step: int, dt: float, interval: float | str | None) -> bool:
    """Whether this is the first step at or after some multiple of the interval."""
    if interval is None or isinstance(interval, str):
        return False
    if interval <= dt:
        return True
    before, now = (math.floor((each + SLACK) * dt / interval) for each in (step - 1, step))
    return now > before


def defaults(case: Defaults) -> dict[str, Any]:
    """The default of every setting that a user may change."""
    names = ("mesh", "dt", "length", "output_every", "top", "levels", "pressure_levels")
    values = {name: getattr(case, name) for name in (*names, *_OUTPUT)}
    values |= {name: AUTO for name in ("dt", "pressure_levels") if values[name] is None}
    values.update(checkpoint_every=AUTO, means_from=case.means_from, scheme=case.scheme.name)
    for group in GROUPS:
        own = asdict(getattr(case, group))
        if twice := sorted(own.keys() & {*values, "case"} - GIVING_WAY):
            raise InputError(f"the case {case.name} reuses the name of the setting {twice[0]}")
        values.update(own)
    return values


def own_names(case: Defaults) -> set[str]:
    """The names of the case's own parameters."""
    return {item.name for item in fields(case.parameters)}


def spelt_out(case: Defaults, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The changes, with the single settings that a `scheme` stands for beneath the others."""
    own, singles = own_names(case), dict(changes)
    if "scheme" not in changes or "scheme" in own:
        return singles
    whole = case.scheme.changes_to(singles.pop("scheme"))
    return {name: value for name, value in whole.items() if name not in own} | singles


def resolve(case: Defaults, changes: Mapping[str, Any]) -> Settings:
    """Check the changes and apply them to the case's defaults."""
    values = defaults(case)
    for name in changes:
        if name not in values:
            raise InputError(f"{case.name} has no parameter {name!r}{nearest(name, values)}")
    values.update(spelt_out(case, changes))

    groups: dict[str, Any] = {}
    unclaimed = dict(values)
    for group in reversed(GROUPS):
        default = getattr(case, group)
        names = [item.name for item in fields(default) if item.name in unclaimed]
        groups[group] = replace(default, **{name: unclaimed.pop(name) for name in names})
    chosen = {name: unclaimed.get(name, getattr(case, name)) for name in _OUTPUT}
    products = output.parse_products(chosen["mean_products"])
    n, layers = parse_mesh(values["mesh"])
    top = checked_number("top", values["top"], {"above": 0})
    groups["scheme"] = groups["scheme"].under_lid(top)
    levels = _levels(values["levels"])

    output_every = _interval(values["output_every"], "output_every")
    is_open = {
        "dt": _is_auto(changes.get("dt")),
        "pressure_levels": _is_auto(values["pressure_levels"]),
    }
    if is_open["dt"]:
        dt = default_step(case, n, groups["planet"], output_every)
    else:
        dt = _positive(values["dt"], "dt")
    length = parse_duration(values["length"], "length")
    if length / dt > 1e12:
        raise InputError(f"length is more than 1e12 steps of dt = {format_duration(dt)}")
    means_from, checkpoint_every = values["means_from"], values["checkpoint_every"]
    asks_for_means = products and "mean_products" in changes and "mean_products" in unclaimed
    if asks_for_means and _is_never(means_from) and "means_from" not in changes:
        means_from = 0
    if str(checkpoint_every).strip().lower() == AUTO:
        checkpoint_every = AUTO
    else:
        checkpoint_every = _interval(checkpoint_every, "checkpoint_every")
    return Settings(
        case=case.name,
        mesh=f"C{n}L{layers}",
        dt=dt,
        length=length,
        output_every=output_every,
        checkpoint_every=checkpoint_every,
        means_from=None if _is_never(means_from) else parse_duration(means_from, "means_from"),
        top=top,
        levels=levels,
        pressure_levels=_pressure_levels(values["pressure_levels"], groups["planet"]),
        left_open=frozenset(name for name in is_open if is_open[name]),
        output_fields=output.parse_fields(chosen["output_fields"]),
        output_precision=output.parse_precision(chosen["output_precision"]),
        mean_products=products,
        **groups,
    )


def default_step(
    case: Defaults, n: int, planet: Planet, output_every: float | None, limit: float = math.inf
) -> float:
    """The case's own step, scaled to the mesh and the planet, and no longer than `limit`.

    It divides the case's output interval and, if it can, the user's.
    """
    longest = min(limit, _scaled_step(case, n, planet))
    own, asked = _interval(case.output_every, "output_every"), output_every
    if case.dt is None:
        own = own or asked
        step = dividing(own, longest) if own else round_step(longest)
    elif longest == _positive(case.dt, "dt") or not own:
        step = longest
    else:
        step = dividing(own, longest)
    if asked and own and asked.is_integer() and own.is_integer() and asked % step:
        common = dividing(math.gcd(int(asked), int(own)), step)
        if common >= longest / 2:
            return common
    return step


def _scaled_step(case: Defaults, n: int, planet: Planet) -> float:
    """Shorter than the case's own for a finer mesh, faster sound or a faster rotation."""
    most = math.inf if case.longest_dt is None else _positive(case.longest_dt, "longest_dt")
    if case.dt is None:
        return min(most, longest_step(n, planet))
    own, dt = case.planet, _positive(case.dt, "dt")
    sound = [each.gas_constant / (1 - each.kappa) for each in (own, planet)]
    ratio = parse_mesh(case.mesh)[0] / n * planet.radius / own.radius
    step = min(most, dt * (ratio * min(math.sqrt(sound[0] / sound[1]), 1)))
    turn = abs(planet.rotation_rate) * step
    longest = max(LONGEST_TURN, abs(own.rotation_rate) * dt)
    return step if turn <= longest else step * longest / turn


def _is_auto(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() == AUTO)


def _is_never(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() == "never")


def _positive(value: Any, name: str) -> float:
    return checked_number(name, parse_duration(value, name), {"above": 0})


def _interval(value: Any, name: str) -> float | None:
    return None if _is_never(value) else _positive(value, name)


def _levels(levels: Any) -> str | tuple[float, ...]:
    if isinstance(levels, str):
        if levels.strip().replace("_", "").isalpha():
            return levels.strip().lower()
        levels = [parse_number("levels", item) for item in list_items(levels)]
    levels = in_si_units(levels)
    listed = levels if np.iterable(levels) else [levels]
    return tuple(checked_number("levels", value, {}) for value in listed)


def _pressure_levels(values: Any, planet: Planet) -> tuple[float, ...]:
    """Upward, like every vertical axis."""
    if _is_auto(values):
        return default_pressure_levels(0.0, planet.reference_pressure)
    if not (levels := checked_pressure_levels(values)):
        raise InputError("pressure_levels must be one or more different pressures")
    return tuple(sorted(levels, reverse=True))
