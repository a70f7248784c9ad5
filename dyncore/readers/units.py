"""Units as files and people spell them.

pint would need as long a table: to it mb is a millibarn, C a coulomb, and ms-1 not a speed.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from dyncore.readers.files import Field
from dyncore.settings.errors import InputError

OPTION = "units= or --set analysis_units="


@dataclass(frozen=True)
class Unit:
    """A value in this unit is `factor` × value + `offset` in SI units."""

    name: str
    factor: float = 1.0
    offset: float = 0.0


#: The units of one quantity, by the pattern of their spellings without blanks and signs of powers.
Units = Mapping[str, Unit]

PRESSURE: Units = {
    r"pa|pascals?": Unit("Pa"),
    r"hpa|hectopascals?|mb|mbars?|millibars?": Unit("hPa", 100.0),
    r"kpa": Unit("kPa", 1e3),
    r"bars?": Unit("bar", 1e5),
}
TEMPERATURE: Units = {
    r"(deg(rees?)?|°)?(k|kelvins?)": Unit("K"),
    r"(deg(rees?)?|°)?(c|celsius)": Unit("degC", 1.0, 273.15),
}
SPEED: Units = {
    r"(m|met(er|re)s?)((/|per)(s|sec|second)|(s|sec|second)-1)": Unit("m s-1"),
    r"cm(/s|s-1)": Unit("cm s-1", 0.01),
    r"km(/hr?|hr?-1)": Unit("km h-1", 1 / 3.6),
    r"knots?|kts?": Unit("knots", 1852 / 3600),
}
#: The last two are relative. The others are of the specific humidity.
HUMIDITY: Units = {
    r"kg(/kg|kg-1)|g(/g|g-1)": Unit("kg kg-1"),
    r"g(/kg|kg-1)|grams?/kg": Unit("g kg-1", 1e-3),
    r"%|per-?cent": Unit("%", 0.01),
    r"fraction": Unit("fraction"),
}
#: What is written in place of units that nobody set.
_BLANK = ("", "1", "-", "~", "?", "none", "unknown", "unitless", "dimensionless", "n/a")


def heights(gravity: float) -> Units:
    """Units of height, among which a geopotential is divided by gravity."""
    sea_level = r"(a?m?sl|above(mean)?sealevel)?"
    return {
        rf"(m|gpm|(geopotential)?met(er|re)s?){sea_level}": Unit("m"),
        rf"(km|kilomet(er|re)s?){sea_level}": Unit("km", 1e3),
        r"dam|gpdam|de[ck]amet(er|re)s?": Unit("dam", 10.0),
        rf"(ft|feet|foot){sea_level}": Unit("ft", 0.3048),
        r"m\+?2(/(s|sec)2|(s|sec)-2)|j(/kg|kg-1)|geopotential": Unit("m2 s-2", 1 / gravity),
    }


def parsed(text: str, units: Units) -> Unit | None:
    """The unit that a text spells, if it is one of these."""
    plain = text.lower().translate(str.maketrans("²⁻¹−–", "2-1--"))
    plain = re.sub(r"[\s*^._·(){}\[\]]", "", plain)
    return next((unit for pattern, unit in units.items() if re.fullmatch(pattern, plain)), None)


def label(field: Field) -> str:
    """The text of a field's units, or "" if it has none to speak of."""
    text = field.text("units", "unit")
    return "" if text in _BLANK else text


def described(field: Field, units: Units) -> Unit | None:
    """The unit in a description such as "height [m]" or "height in metres"."""
    description = field.text("long_name", "description", "longname")
    for found in re.findall(r"\[([^][]+)\]|\(([^()]+)\)|\bin (\S+)", description):
        if unit := parsed("".join(found), units):
            return unit
    return None


def unit_of(field: Field, units: Units, given: str | None, option: str) -> Unit:
    """The unit that the user gave in `option`, or else the file's."""
    text = given or label(field)
    if unit := parsed(text, units) if text else described(field, units):
        return unit
    found = f"the unclear units {text!r}" if text else "no units"
    names = ", ".join(unit.name for unit in units.values())
    raise InputError(f"{field.name} has {found}. Give one of {names} with {option}")
