"""A field's vertical axis: pressures, or a model's hybrid or sigma levels."""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from dyncore.readers import units
from dyncore.readers.files import Field
from dyncore.settings.errors import InputError
from dyncore.settings.planet import Planet

#: wgrib2 writes one variable for each level, such as TMP_500mb and TMP_0D4mb.
ONE_LEVEL = r"_(\d+(?:d\d+)?)mb$"
_NAMES = r"(p_?)?lev(el|elist)?s?|isobaric\w*|lv_isbl\d*|(air_)?pres(sure)?(_level)?|p|pfull"
_OF_A_MODEL = r"hybrid|sigma|\beta\b|model.(level|layer)|(ref|approx)\w*\.? (full|half)|^layer$"
#: The pressure that CAM's coefficients are shares of.
_USUAL_P0 = 1e5


class Kind(IntEnum):
    """Of vertical axis, from the least to the most sure."""

    NONE = 0
    UNLABELLED = 1
    MODEL = 2
    PRESSURE = 3


@dataclass(frozen=True)
class Levels:
    """Levels along `dimension`, at the pressures `a` + `b` × the surface pressure."""

    dimension: str | None
    a: np.ndarray
    b: np.ndarray
    #: A usual surface pressure.
    reference: float
    note: str = ""

    @cached_property
    def pressures(self) -> np.ndarray:
        """Those over the usual surface, rounded so that 0.7 hPa in single precision is 70 Pa."""
        return np.array([float(f"{each:.6g}") for each in self.a + self.b * self.reference])


def vertical_axis(field: Field) -> tuple[Kind, Field | None]:
    """What a field's levels are, and the coordinate that has them."""
    if re.search(ONE_LEVEL, field.name.lower()):
        return Kind.PRESSURE, None
    for axis in field.coordinates:
        texts = [axis.name.lower(), *map(axis.text, ("standard_name", "long_name", "units"))]
        if axis.text("formula_terms") or any(re.search(_OF_A_MODEL, text) for text in texts):
            # ECMWF keeps the ground and the surface pressure on its first level.
            return (Kind.MODEL, axis) if axis.stored.size > 1 else (Kind.NONE, None)
        if units.parsed(units.label(axis), units.PRESSURE) or texts[1] == "air_pressure":
            return Kind.PRESSURE, axis
    for axis in field.coordinates:
        if re.fullmatch(_NAMES, axis.name.lower()) and (
            axis.stored.size > 1 or (axis.whole() > 1).any()  # 0 and 1 number a single surface
        ):
            return Kind.UNLABELLED, axis
    return Kind.NONE, None


def is_aloft(field: Field) -> bool:
    """Whether it lies on levels in the air."""
    words = f"{field.name.lower()} {field.text('long_name')} {field.text('level')}"
    is_named = re.search(r"\d ?(hpa|mb|millibar)|^(zg?|hgt|gh|gph)_?\d{3}\b|isobaric", words)
    return bool(is_named or vertical_axis(field)[0])


def find_levels(field: Field, unit: str | None, planet: Planet) -> Levels:
    """The levels of a field that has some. `unit` is the user's."""
    (kind, axis), usual, note = vertical_axis(field), planet.reference_pressure, ""
    if axis is None:
        (number,) = re.findall(ONE_LEVEL, field.name.lower())
        return Levels(None, np.array([100 * float(number.replace("d", "."))]), np.zeros(1), usual)
    dimension, values = next(iter(axis.sizes), None), axis.whole()
    if kind == Kind.MODEL:
        return Levels(dimension, *_coefficients(field, axis), usual)
    if not (unit or axis.text("units", "unit") or units.described(axis, units.PRESSURE)):
        for name, pascals in ("hPa", 100), ("Pa", 1):
            if 0.8 < pascals * values.max() / usual < 1.2:
                unit, note = name, f"{axis.name} has no units, and by its values is read as {name}"
    if not unit and not units.label(axis) and len(values) > 2 and (abs(np.diff(values)) == 1).all():
        raise _without_coefficients(field, axis)
    pressures = (
        values * units.unit_of(axis, units.PRESSURE, unit, f"{units.OPTION}level:UNIT").factor
    )
    if not (pressures > 0).all():
        raise InputError(f"the pressures in {axis.name} must all be above zero")
    return Levels(dimension, pressures, 0 * pressures, usual, note)


def _coefficients(field: Field, axis: Field) -> tuple[np.ndarray, np.ndarray]:
    """`a` in Pa and `b`, as CF, CAM, CDO, GRIB or FMS gives them."""
    known = {name.lower(): each for name, each in field.others.items()}
    terms = dict(re.findall(r"(\w+) *: *(\S+)", axis.text("formula_terms")))

    def term(*names: str | None) -> np.ndarray | None:
        for found in (known[name] for name in names if name in known):
            unit = units.parsed(units.label(found), units.PRESSURE)
            return found.whole() * (unit.factor if unit else 1)
        return None

    numbers = axis.whole()
    a, b = term(terms.get("ap"), terms.get("a"), "hyam"), term(terms.get("b"), "hybm")
    half_a, half_b = term("pk", "ak", "hyai"), term("bk", "hybi")
    if axis.name == "hybrid" and np.size(table := field.stored.attrs.get("grib_pv", [])) > 2:
        half_a, half_b = np.reshape(table, (2, -1))
    if (a is None or b is None) and half_a is not None and half_b is not None:
        a, b = ((half[1:] + half[:-1]) / 2 for half in (half_a, half_b))
        if axis.name == "pfull":  # FMS has the levels of Simmons and Burridge, a little higher
            half = half_a + half_b * _USUAL_P0
            full = np.exp(np.diff(xlogy(half, half)) / np.diff(half) - 1)
            a, b = np.array([a, b]) * full / (a + b * _USUAL_P0)
    words = f"{axis.name.lower()} {axis.text('standard_name')} {axis.text('long_name')}"
    if "height" in words:  # the Unified Model's terms have the same letters
        raise _without_coefficients(field, axis)
    if a is None or b is None:
        numbers = numbers / 1e4 if field.is_grib and numbers.max() > 1 else numbers  # as in GRIB 1
        is_sigma = "sigma" in words and "hybrid" not in words
        if not (is_sigma and 0 < numbers.min() and numbers.max() <= 1):
            raise _without_coefficients(field, axis)
        top = term(terms.get("ptop"))
        return (1 - numbers) * (0 if top is None else top), numbers
    if a.max() <= 1:
        a = a * (_USUAL_P0 if (p0 := term(terms.get("p0"), "p0")) is None else p0)
    is_along = any(each.name.lower() == terms.get("b", "hybm") for each in field.coordinates)
    if not is_along and np.isin(numbers, np.arange(len(a)) + 1).all():
        return a[numbers.astype(int) - 1], b[numbers.astype(int) - 1]  # a table of all levels
    if not len(a) == len(b) == len(numbers):
        raise _without_coefficients(field, axis)
    if not is_along and (numbers[0] > numbers[-1]) != (b[0] > b[-1]):
        return a[::-1], b[::-1]  # the levels were turned over, and their table was not
    return a, b


def _without_coefficients(field: Field, axis: Field) -> InputError:
    return InputError(
        f"{field.name} is on a model's own levels ({axis.name}), and the file does not give their "
        "pressures by hybrid or sigma coefficients. Take a file that does, such as the GRIB, or "
        "one on pressure levels"
    )
