"""A field's vertical axis: pressures, or a model's hybrid or sigma levels."""

import re
from collections.abc import Callable
from enum import IntEnum

import numpy as np
from scipy.special import xlogy

from dyncore.readers import units
from dyncore.readers.field import Field
from dyncore.settings.errors import InputError

#: wgrib2 writes one variable for each level, such as TMP_500mb and TMP_0D4mb.
ONE_LEVEL = r"_(\d+(?:d\d+)?)mb$"
_NAMES = r"(p_?)?lev(el|elist)?s?|isobaric\w*|lv_isbl\d*|(air_)?pres(sure)?(_level)?|p|pfull"
_OF_A_MODEL = r"hybrid|sigma|\beta\b|model.(level|layer)|(ref|approx)\w*\.? (full|half)|^layer$"
#: The pressure that CAM's coefficients are shares of.
_USUAL_P0 = 1e5
#: The kinds of vertical axis, from the least to the most sure.
Kind = IntEnum("Kind", "NONE UNLABELLED MODEL PRESSURE", start=0)


def vertical_axis(field: Field) -> tuple[Kind, Field | None]:
    """What a field's levels are, and the coordinate that has them."""
    if re.search(ONE_LEVEL, field.name.lower()):
        return Kind.PRESSURE, None
    for axis in field.coordinates:
        texts = [axis.name.lower(), *map(axis.text, ("standard_name", "long_name", "units"))]
        if axis.text("formula_terms") or any(re.search(_OF_A_MODEL, text) for text in texts):
            # ECMWF keeps the ground and the surface pressure on its first level.
            return (Kind.MODEL, axis) if axis.stored.size > 1 else (Kind.NONE, None)
        if units.parsed(axis.units, "pressure") or "air_pressure" in texts:
            return Kind.PRESSURE, axis
    for axis in field.coordinates:  # 0 and 1 only number a single surface
        if re.fullmatch(_NAMES, axis.name.lower()) and axis.whole().tolist() not in ([0], [1]):
            return Kind.UNLABELLED, axis
    return Kind.NONE, None


def is_aloft(field: Field) -> bool:
    """Whether it lies on levels in the air."""
    words = f"{field.name.lower()} {field.text('long_name')} {field.text('level')}"
    is_named = re.search(r"\d ?(hpa|mb|millibar)|^(zg?|hgt|gh|gph)_?\d{3}\b|isobaric", words)
    return bool(is_named or vertical_axis(field)[0])


def is_on_model_levels(field: Field) -> bool:
    """Whether its levels are hybrid or sigma ones."""
    return vertical_axis(field)[0] == Kind.MODEL


def find_levels(field: Field, unit: str | None, reference: float, warn: Callable) -> np.ndarray:
    """(a, b) for levels at a + b × the surface pressure. `unit` is the user's."""
    kind, axis = vertical_axis(field)
    if axis is None:
        (number,) = re.findall(ONE_LEVEL, field.name.lower())
        return np.array([[100 * float(number.replace("d", "."))], [0]])
    if kind == Kind.MODEL:
        return _coefficients(field, axis)
    values = axis.whole()
    if not (unit or axis.text("units", "unit") or units.described(axis, "pressure")):
        for name, pascals in ("hPa", 100), ("Pa", 1):
            if 0.8 < pascals * values.max() / reference < 1.2:
                warn(f"{axis.name} has no units, and by its values is read as {name}")
                unit = name
    if not (unit or axis.units) and len(values) > 2 and (abs(np.diff(values)) == 1).all():
        raise _without_coefficients(field, axis)
    values *= units.unit_of(axis, "pressure", unit, f"{units.OPTION}level:UNIT").factor
    if not (values > 0).all():
        raise InputError(f"the pressures in {axis.name} must all be above zero")
    return np.array([values, 0 * values])


def _coefficients(field: Field, axis: Field) -> np.ndarray:
    """As CF, CAM, CDO, GRIB or FMS gives them."""
    known = {name.lower(): each for name, each in field.others.items()}
    terms = dict(re.findall(r"(\w+) *: *(\S+)", axis.text("formula_terms")))

    def term(*names: str | None, default: float | None = None) -> np.ndarray:
        for found in (known[name] for name in names if name in known):
            unit = units.parsed(found.units, "pressure")
            return found.whole() * (unit.factor if unit else 1)
        return np.array([] if default is None else default)

    a, b = term(terms.get("ap"), terms.get("a"), "hyam"), term(terms.get("b"), "hybm")
    half_a, half_b = term("pk", "ak", "hyai"), term("bk", "hybi")
    if axis.name == "hybrid" and np.size(table := field.stored.attrs.get("grib_pv", [])) > 2:
        half_a, half_b = np.reshape(table, (2, -1))
    if not (a.size and b.size) and half_a.size and half_b.size:
        a, b = ((half[1:] + half[:-1]) / 2 for half in (half_a, half_b))
        if axis.name == "pfull":  # FMS has the levels of Simmons and Burridge, a little higher
            half = half_a + half_b * _USUAL_P0
            full = np.exp(np.diff(xlogy(half, half)) / np.diff(half) - 1)
            a, b = np.array([a, b]) * full / (a + b * _USUAL_P0)
    numbers = axis.whole()
    words = f"{axis.name.lower()} {axis.text('standard_name')} {axis.text('long_name')}"
    if a.size == b.size > 0 and "height" not in words:  # hybrid heights have the same letters
        p0 = term(terms.get("p0"), "p0", default=_USUAL_P0) if a.max() <= 1 else 1
        table = np.array([a * p0, b])
        if any(each.name.lower() == terms.get("b", "hybm") for each in field.coordinates):
            return table
        if np.isin(numbers, np.arange(b.size) + 1).all():  # it has some of the table's levels
            return table[:, numbers.astype(int) - 1]
        if numbers.size == b.size:  # the levels may have been turned over without their table
            return table if (numbers[0] > numbers[-1]) == (b[0] > b[-1]) else table[:, ::-1]
    sigma = numbers / 1e4 if field.is_grib and numbers.max() > 1 else numbers  # as in GRIB 1
    if "sigma" in words and "hybrid" not in words and 0 < sigma.min() and sigma.max() <= 1:
        return np.array([(1 - sigma) * term(terms.get("ptop"), default=0), sigma])
    raise _without_coefficients(field, axis)


def _without_coefficients(field: Field, axis: Field) -> InputError:
    return InputError(
        f"{field.name} is on a model's own levels ({axis.name}), and the file does not give their "
        "pressures by hybrid or sigma coefficients. Take a file that does, such as the GRIB, or "
        "one on pressure levels"
    )
