"""Values as they are typed, and back."""

import re
from pathlib import Path, PurePath

import numpy as np

from dyncore.settings.durations import refuse_decimal_comma
from dyncore.settings.errors import InputError

_TRUTH = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


def parse_parameter(name: str, text: str, default: object) -> object:
    """The value of `--set name=text`, of the same type as the default."""
    if isinstance(default, np.generic):
        default = default.item()
    if isinstance(default, tuple | list | np.ndarray):
        first = default[0] if len(default) else None
        values = [parse_parameter(name, part, first) for part in list_items(text)]
        return np.array(values) if isinstance(default, np.ndarray) else type(default)(values)
    if isinstance(default, PurePath):
        return Path(text).expanduser()
    if default is None and (_NUMBER.fullmatch(text) or text.lower() == "none"):
        return None if text.lower() == "none" else parse_number(name, text)
    if isinstance(default, bool):
        return parse_boolean(name, text)
    if isinstance(default, int | float):
        number = parse_number(name, text)
        if isinstance(default, int) and number.is_integer():
            return int(text) if text.isdigit() else int(number)
        return number
    return text


def show_value(value: object) -> str:
    """A value as it would be typed."""
    if isinstance(value, tuple | list):
        return ",".join(map(show_value, value)) or "none"
    if isinstance(value, bool | float):
        return str(value).lower().removesuffix(".0")
    return "never" if value is None else str(value)


def list_items(text: str) -> list[str]:
    """The parts of a list, between commas or else between spaces."""
    text = text.strip("[]() ").removesuffix(",")
    return [part.strip() for part in text.split(",")] if "," in text else text.split()


def parse_boolean(name: str, text: str) -> bool:
    """True or false, yes or no, on or off, 1 or 0. `name` goes into any error."""
    if text.lower() not in _TRUTH:
        raise InputError(f"{name} must be true or false, not {text!r}")
    return _TRUTH[text.lower()]


def parse_number(name: str, text: str) -> float:
    """A plain number. `name` goes into any error."""
    text = text.replace("\N{MINUS SIGN}", "-")  # as copied from a paper
    refuse_decimal_comma(text, name)
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{name} must be a finite number with no unit, not {text!r}")
    return float(text)
