"""Units as CF writes them and as people type them."""

import re
from collections import Counter
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from dyncore.settings.errors import InputError

if TYPE_CHECKING:
    from pint import UnitRegistry

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_POWER = re.compile(r"(?<=[^\W\d_])-?\d\b", re.ASCII)
#: What meteorologists mean by names that pint lacks, or gives another meaning.
_DEFINITIONS = "PVU = 1e-6 K m**2 / kg / s; ppb = 1e-9; mb = millibar; gpm = m; Sv = 1e9 kg / s"


def shown(values: np.ndarray, stored: str, wanted: str | None, is_change: bool = False) -> tuple:
    """The values and their label: in the wanted units, or the stored ones with hPa for Pa."""
    stored, target = _standard(stored), _standard(wanted or stored)
    if stored.startswith("K"):  # so coulombs and farads are not meant
        target = re.sub(r"^[CF]\b", r"°\g<0>", target)
    if stored == "Pa" and not wanted:
        return values / 100, "hPa"
    if wanted and (scaled := re.fullmatch(r"(?:1e|10\^)([+-]?\d{1,2})(?: +(.*))?", target)):
        values, text = shown(values, stored, scaled[2] or stored, is_change)
        factor = f"10{str(int(scaled[1])).translate(_RAISED)}"
        return values / 10.0 ** int(scaled[1]), f"{factor} {text}".strip()
    text = "" if target == "1" else _POWER.sub(lambda power: power[0].translate(_RAISED), target)
    try:
        zero, one = (0, 1) if target == stored else _converted(np.array([0.0, 1.0]), target, stored)
    except Exception:  # pint's parser passes on whatever Python's own raises
        raise InputError(
            f"values in {stored or 'no units'} cannot be shown in {wanted}. Give units of the same "
            "quantity, as in hPa, km/h, K/day or degC, or a power of ten, as in '1e9 kg/s'"
        ) from None
    return (values - (0 if is_change else zero)) / (one - zero), text


def product(*units: str) -> str:
    """The units of a product, as CF writes them: m s-1 times m s-1 is m2 s-2."""
    if not all(units):
        return ""
    powers: Counter[str] = Counter()
    for factor in " ".join(map(_standard, units)).split():
        parts = re.fullmatch(r"([^\W\d]+)(-?\d+)?", factor)
        powers[parts[1] if parts else factor] += int(parts[2] or 1) if parts else 1
    kept = {name: power for name, power in powers.items() if power and name != "1"}
    return " ".join(name + str(power) * (power != 1) for name, power in kept.items()) or "1"


def _converted(values: np.ndarray, units: str, into: str) -> np.ndarray:
    registry = _registry()
    quantity = registry.Quantity(values, _POWER.sub(r"**\g<0>", units))
    target = registry.Unit(_POWER.sub(r"**\g<0>", into or "unknown"))
    if into.startswith("kg m-2") and not quantity.is_compatible_with(target):
        quantity *= registry.Quantity(1000, "kg / m**3")  # rain, as a depth of water
    return quantity.m_as(target)


@cache
def _registry() -> "UnitRegistry":
    import pint  # slow, and most pictures convert nothing

    registry: UnitRegistry = pint.UnitRegistry(on_redefinition="ignore")
    for definition in _DEFINITIONS.split("; "):
        registry.define(definition)
    return registry


def _standard(units: str) -> str:
    """As CF writes them: m/s2 and m s^-2 become m s-2."""
    units = re.sub(r"(?<=[a-zA-Z])(\^|\*\*)", "", units.strip())
    units = re.sub(r"\bdeg(?=[CF]\b)", "°", units)
    units = re.sub(r" */ *([a-zA-Z]+)(\d?)\b", lambda part: f" {part[1]}-{part[2] or 1}", units)
    return units.strip().removeprefix("1 ")
