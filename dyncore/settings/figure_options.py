"""The options of a picture as people give them, turned into plain values that JSON can hold."""

import datetime
import math
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dyncore.settings.durations import parse_duration, refuse_decimal_comma
from dyncore.settings.errors import InputError

#: Suffixes and their sizes. One that ends another comes after it.
METRES = {"km": 1e3, "m": 1.0}
PASCALS = {"hPa": 1e2, "kPa": 1e3, "Pa": 1.0, "mbar": 1e2, "mb": 1e2, "bar": 1e5}
KELVINS = {"K": 1.0}
NORTH = {"°N": 1.0, "°S": -1.0, "N": 1.0, "S": -1.0, "°": 1.0}
EAST = {"°E": 1.0, "°W": -1.0, "E": 1.0, "W": -1.0, "°": 1.0}
CHOICES = {
    "minus": ("initial", "zonal_mean"),
    "vertical": ("height", "pressure", "log_pressure"),
    "part": ("total", "transient", "stationary"),
    "projection": ("north_polar", "south_polar", "orthographic", "mollweide"),
}
SURFACES = ("layer", "level", "height", "pressure", "isentrope")
#: A duration, "mean", or a period as a text, a pair or a slice.
Time = str | float | datetime.timedelta | np.timedelta64 | tuple | slice | None


def plain(name: str, value: object) -> Any:
    """The value of the option of that name, checked."""
    return _READERS[name](name, value)


def number(name: str, value: object, units: dict[str, float] | None = None) -> float:
    """A finite number, or a text that holds one, perhaps followed by one of the units."""
    found = _scalar(value)
    if isinstance(found, str):
        refuse_decimal_comma(found, name)
        text, size = found.strip().lower().replace("−", "-"), 1.0
        unit = next((unit for unit in units or () if text.endswith(unit.lower())), None)
        if unit and text != "nan":
            text, size = text[: -len(unit)], (units or {})[unit]
        try:
            found = float(text) * size
        except ValueError:
            found = None
    if isinstance(found, bool) or not isinstance(found, Real):
        suffixes = f", perhaps followed by one of {', '.join(units)}" if units else ""
        raise InputError(f"{name} must be a number{suffixes}, not {value!r}")
    if not math.isfinite(found):
        raise InputError(f"{name} must be finite, not {value}")
    return float(found)


def numbers(name: str, values: Any, *units: dict[str, float]) -> tuple[float, ...]:
    """As many numbers as there are kinds of unit, or any count if there are none."""
    listed = _scalar(values)
    if isinstance(listed, str) or not isinstance(listed, Iterable):
        raise InputError(f"{name} must be a list of numbers, not {values!r}")
    listed = list(listed)
    if units and len(listed) != len(units):
        raise InputError(f"{name} must be {len(units)} numbers, not {values!r}")
    return tuple(number(name, each, units[k] if units else None) for k, each in enumerate(listed))


def positive_numbers(name: str, values: ArrayLike, units: dict[str, float]) -> np.ndarray:
    """One or more, each with its units or in those of a DataArray."""
    own = getattr(values, "attrs", {}).get("units", "")
    size = number(f"the unit of {name}", f"1{own}", units)
    listed = list(values) if np.ndim(values) else [values]  # type: ignore[arg-type]
    found = size * np.array([number(name, each, units) for each in listed])
    if not found.size or found.min() <= 0:
        raise InputError(f"{name} must be one or more numbers above 0, not {values!r}")
    return found


def choice(name: str, value: object, choices: tuple[str, ...] = ()) -> str:
    choices = choices or CHOICES[name]
    word = value.strip().lower().replace("-", "_") if isinstance(value, str) else None
    if word is None or word not in choices:
        raise InputError(f"{name} must be {' or '.join(choices)}, not {value!r}")
    return word


def flag(name: str, value: object) -> bool:
    if not isinstance(_scalar(value), int) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def period(when: Any) -> tuple[float, float] | None:
    """The ends of a period such as "200d:500d" or "200d:", in seconds. None for any other time."""
    if not isinstance(when, str) or ":" not in when:
        return None
    first, _, last = (part.strip() for part in when.partition(":"))
    if any(len(end) > 1 and end.isdigit() and end.startswith("0") for end in (first, last)):
        raise InputError(f"time: {when!r} looks like a clock's. Write 12h, or 12h:2d for a period")
    start, end = parse_duration(first or 0, "time"), math.inf
    if last and (end := parse_duration(last, "time")) < start:
        raise InputError(f"the period {when} ends before it starts")
    return start, end


def _time(name: str, value: Any) -> str | float:
    if isinstance(value, slice) and value.step is None:
        value = value.start, value.stop
    if isinstance(value, tuple | list) and len(value) == 2:
        value = ":".join("" if end is None else str(_time(name, end)) for end in value)
    if np.ndim(value) == 0 and np.asarray(value).dtype.kind == "m":
        value = np.asarray(value) / np.timedelta64(1, "s")
    value = _scalar(value)
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, str) and value.strip().lower() == "mean":
        return "mean"
    if period(value) is None:
        parse_duration(value, name)
    return value


def _scalar(value: Any) -> Any:
    """A Python value in place of one of NumPy or xarray that has no dimensions."""
    is_array = getattr(value, "ndim", None) == 0 and hasattr(value, "item")
    has_units = hasattr(value, "magnitude") or hasattr(value, "unit")  # item() would drop them
    if not is_array or has_units:
        return value
    return np.asarray(value)[()] if np.asarray(value).dtype.kind == "M" else value.item()


def _whole(name: str, value: object) -> int:
    if not (found := number(name, value)).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(found)


def _positive(name: str, value: object, units: dict[str, float]) -> float:
    if (found := number(name, value, units)) <= 0:
        raise InputError(f"{name} must be above 0, not {found:g}")
    return found


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a text, not {value!r}")
    return str(value)


def _latitude(name: str, value: object) -> float:
    if abs(found := number(name, value, NORTH)) > 90:
        raise InputError(f"{name} must be between -90 and 90, not {found:g}")
    return found


def _band(name: str, value: object) -> tuple[float, ...]:
    south, north = numbers(name, value, NORTH, NORTH)
    if not -90 <= south < north <= 90:
        raise InputError(f"a band is two latitudes, from south to north, and not {value}")
    return south, north


def _region(name: str, value: object) -> tuple[float, ...]:
    west, east, south, north = numbers(name, value, EAST, EAST, NORTH, NORTH)
    if not -90 <= south < north <= 90 or abs(east - west) > 360:
        raise InputError(f"a region is west, east, south, north, in degrees, and not {value}")
    return west, east, south, north


def _span(name: str, value: object) -> tuple[float, ...]:
    first, last = numbers(name, value, EAST | NORTH, EAST | NORTH)
    if abs(last - first) > 360:
        raise InputError(f"a span cannot be more than 360 degrees, as {value} is")
    return first, last


def _contours(name: str, value: object) -> tuple[float, ...]:
    found = numbers(name, value)
    if len(found) < 2 or np.diff(found).min() <= 0:
        raise InputError(f"contours must be two or more increasing values, not {found}")
    return found


_READERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("variable", "other", "units", "colours", "title", "name"), _text),
    **dict.fromkeys(("panel_edges", "arrows", "coasts", "relative", "budget"), flag),
    **dict.fromkeys(("layer", "level", "columns"), _whole),
    **dict.fromkeys(CHOICES, choice),
    "time": _time,
    "height": partial(number, units=METRES),
    "top": partial(_positive, units=METRES),
    "pressure": partial(_positive, units=PASCALS),
    "isentrope": partial(_positive, units=KELVINS),
    "latitude": _latitude,
    "longitude": partial(number, units=EAST),
    "band": _band,
    "region": _region,
    "span": _span,
    "contours": _contours,
}
