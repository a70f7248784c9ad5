"""The times of a field's records, and the one that a user asks for."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import product
from typing import Any

import cftime
import numpy as np

from dyncore.readers.files import Field
from dyncore.settings.errors import InputError

OPTION = "time= or --set analysis_time="
_DIGITS = r"(\d{4})(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)?"


def is_time(name: str) -> bool:
    """Whether a dimension or a coordinate is named as one of time."""
    return bool(re.search("time|date|^step$", name.lower()))


def records(field: Field) -> dict[str, dict[str, int]]:
    """Where the record for each time is. It is empty if the file tells of no time."""

    def rank(each: Field) -> tuple[bool, bool]:
        words = f"{each.name.lower()} {each.text('standard_name')}"
        # A forecast also names the time at which it began.
        return each.stored.size > 1, not re.search("ref|init", words)

    dated = [each for each in field.coordinates if " since " in each.text("units")]
    if dated := dated or [each for each in field.coordinates if _has_digits_of_dates(each)]:
        times = max(dated, key=rank)
        places = (dict(zip(times.sizes, index)) for index in np.ndindex(times.stored.shape))
        return {_written(times, value): place for value, place in zip(times.whole(), places)}
    for name, size in field.sizes.items():
        if size != 1 and is_time(name):
            return {f"record {index}": {name: index} for index in range(size)}
    return {}


def chosen_time(asked: Any, times: Sequence[str]) -> str | None:
    """The one of these times that a date or a record's number means."""
    text = "0" if asked is None else str(asked).strip()
    if isinstance(asked, bool):
        raise InputError(f"time must be a date or the number of a record, not {asked}")
    if re.fullmatch(r"[+-]?[0-9]{1,6}", text):
        count = max(len(times), 1)
        if -count <= int(text) < count:
            return times[int(text)] if times else None
    elif (text := _date(text)) in times:
        return text
    held = f"its {len(times)} run from {times[0]} to {times[-1]}" if times else "it gives none"
    raise InputError(
        f"it has no time {text}: {held}. Give a date, year first, or a record's number from 0"
    )


def _date(text: str) -> str:
    """01/02/2020 is left unread, since it may be either of two days."""
    spelt = " ".join(text.upper().removesuffix("UTC").split())
    with suppress(ValueError):
        date = datetime.fromisoformat(re.sub(r"^(\d{8})(\d\d|\d{4})$", r"\1T\2", spelt))
        return _to_the_minute(date.astimezone(UTC) if date.tzinfo else date)
    days = "%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", "%d %B %Y"
    for day, hour in product(days, ("", " %H", " %HZ", " %H:%M", " %H:%M:%S")):
        with suppress(ValueError):
            return _to_the_minute(datetime.strptime(spelt, day + hour))
    return text  # as a calendar of 360 days may have it


def _has_digits_of_dates(times: Field) -> bool:
    """As 20200131, 2020013106 or, on CDO's absolute axis, 20200131.25."""
    if times.text("units").startswith("day as %y%m%d"):
        return True
    days = times.whole() // 1 if is_time(times.name) else [0]
    return all(re.fullmatch(_DIGITS, f"{day:.0f}") for day in days)


def _written(times: Field, value: float) -> str:
    step, since, origin = times.text("units").partition(" since ")
    unread = f"{value:.12g} {times.text('units')}"
    if not since and (digits := re.fullmatch(_DIGITS, f"{value // 1:08.0f}")):
        year, month, day, hour = digits.groups("0")
        step, origin, value = "days", f"{year}-{month}-{day} {hour}:00", value % 1
    with suppress(ValueError, TypeError, OverflowError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the year 1, from which NCEP counts
        units = f"{step} since {origin.upper()}"
        date = cftime.num2date(value, units, times.text("calendar") or "standard")
        return _to_the_minute(date + timedelta(seconds=30))
    return unread


def _to_the_minute(date: Any) -> str:
    return f"{date.year:04}-{date.month:02}-{date.day:02}T{date.hour:02}:{date.minute:02}"
