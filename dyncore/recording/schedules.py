"""Callbacks, and the schedules that say after which steps they are made."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dyncore.files.source import RecordedModel
from dyncore.settings.durations import parse_duration
from dyncore.settings.errors import InputError
from dyncore.settings.time_step import is_due


class Callback(NamedTuple):
    """An action and its schedule, which is every step by default. All ranks call both."""

    action: Callable[[RecordedModel], object]
    is_due: Callable[[RecordedModel], bool] = lambda model: True


@dataclass(frozen=True)
class Every:
    """Due at the first step at or after each multiple of some model seconds. None is never."""

    interval: float | None

    def __call__(self, model: RecordedModel) -> bool:
        return is_due(model.steps, model.dt, self.interval)


class EveryWallTime:
    """Due once some seconds have passed on the first rank's clock since it was last due."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._last = seconds, time.monotonic()

    def __call__(self, model: RecordedModel) -> bool:
        if has_passed := model.mesh.comm.bcast(time.monotonic() - self._last >= self._seconds):
            self._last = time.monotonic()
        return has_passed


def parse_callbacks(every: object) -> list[tuple[float, Callable[..., object]]]:
    """Each function in the `every` of `Model.advance`, after its interval in seconds."""
    example = "as in every={'6h': function} or every={'1d': [one, another]}"
    if not isinstance(every, Mapping | None):
        raise InputError(f"every must map intervals to functions, {example}, not {every!r}")
    scheduled = []
    for interval, given in (every or {}).items():
        if not (seconds := parse_duration(interval, "an interval in every")):
            raise InputError("an interval in every must be above 0; model.dt means every step")
        is_list = isinstance(given, Iterable) and not callable(given) and not isinstance(given, str)
        for function in given if is_list else [given]:
            if not callable(function):
                raise InputError(f"every needs functions of the model, {example}, not {function!r}")
            scheduled.append((seconds, function))
    return scheduled
