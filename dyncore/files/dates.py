"""The date of a model's time zero, and the attributes that give it to a file's time axis."""

import re
from contextlib import suppress

import cftime

from dyncore.diagnostics.variables import TIME
from dyncore.settings.errors import InputError

_ISO = re.compile(r"(\d{1,4})-(\d\d)-(\d\d)(?:[T ](\d\d)(?::(\d\d)(?::(\d\d)(?:\.\d*)?)?)?)?Z?")
#: CF asks these calendars, and no others, to say how they count leap seconds.
_WITH_LEAP_SECONDS = ("standard", "proleptic_gregorian", "julian")


def parse_date(date: object, calendar: str | None = None) -> cftime.datetime | None:
    """A date from an ISO text, or from a date of Python, NumPy, pandas or cftime."""
    if date is None or isinstance(date, cftime.datetime):
        return date
    if match := _ISO.fullmatch(str(date).strip().removesuffix("+00:00")):
        with suppress(ValueError):
            year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
            calendar = calendar or TIME["calendar"]
            return cftime.datetime(year, month, day, hour, minute, second, calendar=calendar)
    raise InputError(f"start_date must be a date in UTC such as '2024-06-03T12:00', not {date!r}")


def time_attributes(start: cftime.datetime | None) -> dict[str, str]:
    """Those of a variable that holds the model's seconds."""
    if start is None:
        return dict(TIME)
    dated = TIME | {"units": f"seconds since {start.isoformat(' ')}", "calendar": start.calendar}
    if start.calendar not in _WITH_LEAP_SECONDS:
        del dated["units_metadata"]
    return dated


def date_attributes(start: cftime.datetime | None) -> dict[str, str]:
    """A global attribute, which outlasts tools that give the time axis other units."""
    return {} if start is None else {"start_date": start.isoformat()}
