"""The pressures that fields are interpolated to: as a user gives them, or to suit the air."""

import math
import re
import warnings
from string import ascii_letters

import numpy as np

from dyncore.settings.errors import InputError
from dyncore.settings.parameters import checked_number
from dyncore.settings.typed import list_items, parse_number
from dyncore.settings.user_functions import in_si_units

_PASCALS = {"": 1, "pa": 1, "hpa": 100, "mb": 100, "mbar": 100, "kpa": 1000, "bar": 100000}
#: The share of the air's weight above each default level.
_SHARES = (0.85, 0.7, 0.5, 0.25)
_EARTH_LEVELS = (85000.0, 70000.0, 50000.0, 25000.0)
#: Those levels suit a surface pressure between these.
_EARTH_GROUND = (8.7e4, 2e5)


def checked_pressure_levels(levels: object) -> tuple[float, ...]:
    """Pascals, in the order given, from numbers or from texts such as "850hPa".

    A unit after the last text holds for all texts that have none, as in "850,500hPa".
    """
    levels = in_si_units(levels)
    if isinstance(levels, str):
        levels = list_items(re.sub(r"\s+(?=[A-Za-z])", "", levels))
    listed = list(levels) if np.iterable(levels) else [levels]
    last = _split(listed[-1])[1] if listed and isinstance(listed[-1], str) else ""
    pressures = tuple(
        checked_number("pressure_levels", _pascals(level, last), {"above": 0}) for level in listed
    )
    if len(set(pressures)) < len(pressures):
        raise InputError(f"pressure_levels must be different pressures, not {pressures}")
    return pressures


def default_pressure_levels(lid: float, ground: float) -> tuple[float, ...]:
    """Round pressures between the typical ones on the lid and the ground, from the ground up."""
    usual = tuple(level for level in _EARTH_LEVELS if level > lid)
    if _EARTH_GROUND[0] < ground < _EARTH_GROUND[1] and usual:
        return usual
    weight = ground - lid
    if not weight > 0:  # as in a test of transport with a uniform pressure
        return (ground,)
    digits = -math.floor(math.log10(weight / 10))
    return tuple(round(lid + share * weight, digits) for share in _SHARES)


def warn_of_empty_levels(levels: tuple[float, ...], lid: float, ground: float) -> None:
    """`lid` and `ground` are the least and the greatest pressure in the air."""
    # The pressure at the ground may yet rise to a level just beyond it.
    if empty := [level for level in levels if not lid <= level <= 1.1 * ground]:
        hint = " They are in Pa, not hPa." if lid <= 100 * max(empty) <= 1.1 * ground else ""
        warnings.warn(
            f"pressure_levels {', '.join(f'{p:g}' for p in empty)} Pa will hold no values: the "
            f"air runs from {ground:.6g} Pa at the ground to {lid:.4g} Pa at the lid.{hint}",
            stacklevel=2,
        )


def _pascals(level: object, usual_unit: str) -> object:
    if not isinstance(level, str):
        return in_si_units(level)
    number, unit = _split(level)
    return parse_number("pressure_levels", number) * _PASCALS[unit or usual_unit]


def _split(text: str) -> tuple[str, str]:
    number = text.strip().rstrip(ascii_letters)
    unit = text.strip().removeprefix(number).lower()
    if unit not in _PASCALS:
        raise InputError(f"pressure_levels must be numbers in Pa, hPa, kPa or bar: {text!r}")
    return number.strip(), unit
