"""Frozen groups of named parameters that know their units and ranges."""

import math
import os
from dataclasses import Field, dataclass, field, fields
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from dyncore.settings.errors import InputError


def parameter(
    default: Any,
    description: str,
    unit: str = "",
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    choices: tuple[str, ...] = (),
) -> Any:
    """A field of a `Parameters` class. It has the type of its default."""
    bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    metadata = {
        "description": description,
        "unit": unit,
        "bounds": {name: bound for name, bound in bounds.items() if bound is not None},
        "choices": choices,
    }
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Base of a frozen dataclass whose fields are made by `parameter` and checked on creation."""

    def __post_init__(self) -> None:
        for kind in type(self).__mro__:
            for name, member in vars(kind).items():
                if isinstance(member, Field):
                    raise InputError(
                        f"{kind.__name__} needs @dataclass(frozen=True, kw_only=True) above it, "
                        f"to have the parameter {name}"
                    )
        for item in fields(self):
            object.__setattr__(self, item.name, _checked(item, getattr(self, item.name)))


def _checked(item: Field, value: Any) -> Any:
    name, default, choices = item.name, item.default, item.metadata.get("choices")
    if isinstance(default, bool):
        value = plain_scalar(value)
        if not isinstance(value, bool):
            raise InputError(f"{name} must be True or False, not {value!r}")
    elif isinstance(default, int | float):
        bounds = item.metadata.get("bounds", {})
        return checked_number(name, value, bounds, whole=isinstance(default, int))
    elif isinstance(default, str):
        value = os.fspath(value) if isinstance(value, os.PathLike) else plain_scalar(value)
    if choices and (isinstance(value, np.ndarray) or value not in choices):
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def plain_scalar(value: Any) -> Any:
    """A NumPy or xarray scalar, or a Decimal, as Python's own. Anything else as it is."""
    if isinstance(value, Decimal):
        return float(value)
    is_array = isinstance(value, np.generic) or type(value) is np.ndarray or hasattr(value, "dims")
    if is_array and np.ndim(value) == 0:
        scalar: Any = np.asarray(value)[()]
        return scalar.item() if np.asarray(scalar).dtype.kind in "biufU" else scalar
    return value


def checked_number(name: str, value: Any, bounds: dict[str, float], whole: bool = False) -> float:
    """The value as a plain int or float, if it is finite and within bounds like {"above": 0}."""
    value = plain_scalar(value)
    if whole and isinstance(value, float) and value.is_integer():
        value = int(value)
    is_number = isinstance(value, Integral if whole else Real)
    if not is_number or isinstance(value, bool | np.timedelta64):
        raise InputError(f"{name} must be a {'whole ' if whole else ''}number, not {value!r}")
    try:
        is_finite = math.isfinite(value)
    except OverflowError:
        raise InputError(f"{name} must be finite, and is too large for that") from None
    if not is_finite:
        raise InputError(f"{name} must be finite, not {value}")
    number = int(value) if whole else float(value)
    for relation, bound in bounds.items():
        holds = {
            "above": number > bound,
            "at least": number >= bound,
            "below": number < bound,
            "at most": number <= bound,
        }
        if not holds[relation]:
            wanted = " and ".join(f"{word} {limit:g}" for word, limit in bounds.items())
            raise InputError(f"{name} must be {wanted}, not {number:g}")
    return number
