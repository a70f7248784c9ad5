"""The numbers behind a time series."""

from dataclasses import dataclass, replace

import numpy as np

from dyncore.figures import TimeSeries
from dyncore.post import labels, lazy, units
from dyncore.post.interpolation import panel_size
from dyncore.post.source import Source
from dyncore.post.variables import MissingData, long_name, variable
from dyncore.settings.errors import InputError
from dyncore.settings.suggestions import nearest
from transport.cubed_sphere import solid_angles


@dataclass(frozen=True)
class Series:
    """Named curves, in the units shown, against time in seconds."""

    times: np.ndarray
    curves: dict[str, np.ndarray]
    title: str
    units: str


def series(source: Source, panel: TimeSeries) -> Series:
    name = panel.variable
    if name in source.monitor:
        times, curves = source.monitor["time"], {name: source.monitor[name]}
        tracer_units = "kg" if name.endswith("_mass") else ""
        title, stored = labels.MONITOR.get(name, (name.replace("_", " "), tracer_units))
    elif source.fields is not None and name in source.fields and name in source.field_names:
        times, curves = source.times, _statistics(source, name)
        title, stored = long_name(source.fields[name]), source.fields[name].attrs.get("units", "")
    else:
        known = [*source.monitor, *(source.field_names if source.times.size else ())]
        hint = nearest(name, known) or "."
        raise MissingData(
            f"{source.name} has no series {name!r}{hint} Series: {', '.join(known) or 'none'}"
        )
    if panel.budget:
        title = f"budget of {title}"
        times, curves = _budget(source, name)
    title = labels.capitalised(title) if panel.title is None else panel.title
    if panel.relative:
        first = {key: next(iter(c[np.isfinite(c)]), np.nan) for key, c in curves.items()}
        if 0 in first.values():
            raise InputError(f"{name} starts at zero, so it has no relative change")
        changes = {key: (values - first[key]) / abs(first[key]) for key, values in curves.items()}
        return Series(times, changes, title, "Relative change")
    shown = units.shown(stored, panel.units, difference=panel.budget)
    return Series(times, {key: shown.convert(c) for key, c in curves.items()}, title, shown.text)


def series_minus(ours: Series, theirs: Series) -> Series:
    """At the first one's times, as far as the second goes."""
    inside = (theirs.times[0] <= ours.times) & (ours.times <= theirs.times[-1])
    if not inside.any() or ours.curves.keys() != theirs.curves.keys():
        raise MissingData("the two runs do not hold this series at the same times")
    times = ours.times[inside]
    curves = {
        key: values[inside] - np.interp(times, theirs.times, theirs.curves[key])
        for key, values in ours.curves.items()
    }
    return replace(ours, times=times, curves=curves)


def _budget(source: Source, name: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """From the first step whose input is known: an older run may have been resumed."""
    put_in = source.monitor.get(f"{name}_input", np.array([np.nan]))
    if name not in source.monitor or not (known := np.isfinite(put_in)).any():
        raise MissingData(f"a budget needs the column {name}_input, which {source.name} lacks")
    change, put_in = (each[known] - each[known][0] for each in (source.monitor[name], put_in))
    curves = {"change": change, "input": put_in, "the scheme's own": change - put_in}
    return source.monitor["time"][known], curves


def _statistics(source: Source, name: str) -> dict[str, np.ndarray]:
    """A field's extremes at each record, and the mean over the globe of a surface field."""
    curves: dict[str, list[float]] = {"greatest": [], "global mean": [], "least": []}
    for record in range(source.times.size):
        values = lazy.read(variable(source.dataset(record), name))
        curves["greatest"].append(np.fmax.reduce(values, axis=None))
        curves["least"].append(np.fmin.reduce(values, axis=None))
        if values.ndim == 1:
            areas = solid_angles(panel_size(values.size), np.arange(values.size))
            curves["global mean"].append(np.average(values, weights=areas))
    return {key: np.array(values) for key, values in curves.items() if np.isfinite(values).any()}
