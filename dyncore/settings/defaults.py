"""From a case's defaults and a user's changes to the settings of a run."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from dyncore.settings import time_step
from dyncore.settings.errors import InputError
from dyncore.settings.mesh_spec import parse_mesh_name
from dyncore.settings.parameters import AUTO, NEVER, Setting
from dyncore.settings.planet import Planet
from dyncore.settings.pressure_levels import default_pressure_levels
from dyncore.settings.run import GROUPS, RUN, RUN_SETTINGS, RunSettings, Settings, all_settings
from dyncore.settings.suggestions import nearest

#: One start, sampled on two meshes, has fastest winds within this factor.
_SAME_WIND = 1.2


@dataclass(frozen=True)
class Survey:
    """A start's fastest wind, highest temperature, and mean pressures at z = top and z = 0."""

    wind: float
    temperature: float
    lid_pressure: float
    ground_pressure: float
    is_moist: bool
    is_forced: bool = False


@dataclass(frozen=True, kw_only=True)
class Defaults(RunSettings[str | Sequence[float] | Sequence[str] | None]):
    """A case's name, and the settings that it has unless a user changes them."""

    name: str
    description: str
    longest_dt: str | float | None = None

    def settings(self, **changes: object) -> Settings:
        """The defaults with some changes, such as mesh="C24L30", dt="1h" or alpha=0.55."""
        given: dict[str, dict[str, object]] = {group: {} for group in (RUN, *GROUPS)}
        known = all_settings(self)
        for key, value in self.spelt_out(changes).items():
            setting = self.look_up(key, known)
            given[setting.group][setting.name] = value
        # The case's own step is for its own mesh, so it only guides the default.
        values = {name: getattr(self, name) for name in RUN_SETTINGS}
        values.update({"dt": AUTO, **given[RUN]})
        values |= {group: replace(getattr(self, group), **given[group]) for group in GROUPS}
        settings = Settings(case=self.name, **values)
        settings = settings.changed(**{name: getattr(settings, name) for name in given[RUN]})
        if not settings.pressure_levels:
            raise InputError("pressure_levels must be one or more different pressures")
        left_open = {name for name in ("dt", "pressure_levels") if getattr(settings, name) == AUTO}
        return self.fitted(replace(settings, left_open=frozenset(left_open)))

    def look_up(self, key: str, known: Mapping[str, Setting]) -> Setting:
        """A setting's record, or a refusal that suggests the nearest name."""
        if key not in known:
            raise InputError(f"{self.name} has no parameter {key!r}{nearest(key, known)}")
        return known[key]

    def spelt_out(self, changes: Mapping[str, object]) -> dict[str, object]:
        """The changes, with the single settings that a `scheme` stands for beneath the others."""
        keys = {(each.group, each.name): key for key, each in all_settings(self).items()}
        singles = dict(changes)
        if keys[RUN, "scheme"] not in singles:
            return singles
        whole = self.scheme.changes_to(singles.pop(keys[RUN, "scheme"]))
        return {keys["scheme", name]: value for name, value in whole.items()} | singles

    def fitted(
        self,
        settings: Settings,
        start: Survey | None = None,
        own_wind: Callable[[], float] = float,
    ) -> Settings:
        """With values for what was left open, which suit the start if that has been surveyed.

        `own_wind` gives the fastest wind of the case with no changes, and is seldom called.
        """
        if "pressure_levels" in settings.left_open:
            lid = start.lid_pressure if start else 0.0
            ground = start.ground_pressure if start else settings.planet.reference_pressure
            settings = replace(settings, pressure_levels=default_pressure_levels(lid, ground))
        if "dt" in settings.left_open:
            settings = replace(settings, dt=self._default_step(settings, start, own_wind))
        return settings

    def _default_step(
        self, settings: Settings, start: Survey | None, own_wind: Callable[[], float]
    ) -> float:
        planet, width = settings.planet, _width(settings.mesh, settings.planet)
        most = _seconds("longest_dt", self.longest_dt) or math.inf
        own_step = _seconds("dt", self.dt)
        intervals = _seconds("output_every", self.output_every), settings.output_every
        if own_step is None:
            air = (start.wind, start.temperature, start.is_forced) if start else ()
            longest = min(most, time_step.step_limit(width, planet, *air))
            return time_step.step_for_output(longest, *intervals)

        refinement = width / _width(self.mesh, self.planet)
        longest = min(most, time_step.scaled_step(own_step, refinement, self.planet, planet))
        step = time_step.step_for_output(longest, *intervals, own_step)
        if start is None or (limit := time_step.wind_limit(width, start.wind)) >= step:
            return step
        # The case has chosen its step for its own winds, so only faster ones shorten it.
        limit = max(limit, step * _SAME_WIND * own_wind() / start.wind)
        return step if limit >= step else time_step.step_for_output(limit, *intervals, own_step)


def _width(mesh: str, planet: Planet) -> float:
    return parse_mesh_name(mesh)[0].spacing(planet.radius)


def _seconds(name: str, value: object) -> float | None:
    """One of a case's own durations, if it has it."""
    seconds = replace(RUN_SETTINGS["dt"], name=name, words=(AUTO, NEVER)).checked(value)
    return seconds if isinstance(seconds, float) else None
