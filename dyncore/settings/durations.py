"""Durations as people type them: 900, 900s, 15min, 6h, 10d, 0.5d, 1e3."""

import math
import re
from datetime import timedelta
from decimal import Decimal
from numbers import Real

import numpy as np

from dyncore.settings.errors import InputError
from dyncore.settings.parameters import plain_scalar

_SECONDS = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_DURATION = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*([a-z]*)", re.ASCII)


def parse_duration(duration: object, name: str = "duration") -> float:
    """Seconds, finite and not negative, from a number, a text or a timedelta.

    `name` goes into any error.
    """
    duration = plain_scalar(duration)
    if isinstance(duration, str):
        seconds = _from_text(duration, name)
    elif isinstance(duration, timedelta):
        seconds = duration.total_seconds()
    elif isinstance(duration, np.timedelta64):  # which NumPy counts as a whole number
        if np.datetime_data(duration.dtype)[0] in ("Y", "M", "generic"):
            raise InputError(f"{name} must be in a unit of fixed length, not {duration!r}")
        seconds = float(duration / np.timedelta64(1, "s"))
    elif isinstance(duration, Real) and not isinstance(duration, bool):
        seconds = float(duration)
    else:
        raise InputError(f"{name} must be seconds or a text such as '15min', not {duration!r}")
    if not math.isfinite(seconds) or seconds < 0:
        raise InputError(f"{name} must be finite and not negative, not {duration!r}")
    return abs(seconds)


def format_duration(seconds: float) -> str:
    """A short text that `parse_duration` reads back exactly."""
    for unit in ("d", "h", "min"):
        if seconds and seconds % _SECONDS[unit] == 0 and seconds < 1e15:
            return f"{int(seconds // _SECONDS[unit])}{unit}"
    return f"{float(seconds)!r}".removesuffix(".0") + "s"


def refuse_decimal_comma(text: str, name: str) -> None:
    """A comma may be a decimal point or group thousands, so neither is guessed."""
    if re.search(r",\d", text):
        raise InputError(
            f"{name}: {text!r} has a comma. For a decimal comma write a point "
            f"({text.strip().replace(',', '.')}), and leave out any separator of thousands"
        )


def _from_text(text: str, name: str) -> float:
    refuse_decimal_comma(text, name)
    match = _DURATION.fullmatch(text.strip().lower())
    if not match or match[2] not in _SECONDS:
        raise InputError(
            f"{name}: {text!r} is not a duration. Give one number and a unit of s, min, h or d, "
            "as in 900s, 15min, 6h or 0.5d"
        )
    return float(Decimal(match[1]) * _SECONDS[match[2]])  # in decimal, 1.1h is exactly 3960
