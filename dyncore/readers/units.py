"""Units as files spell them. To pint, mb is a millibarn, C a coulomb, and ms-1 not a speed."""

import re
from collections import namedtuple

from dyncore.readers.field import Field
from dyncore.settings.errors import InputError

OPTION = "units= or --set analysis_units="
#: In SI units a value is factor × value + offset. The pattern has no blanks, dots or ^.
Unit = namedtuple("Unit", "kind name pattern factor offset", defaults=(1.0, 0.0))
_ABOVE_SEA = r"(a?m?sl|above(mean)?sealevel)?"
_UNITS = (
    Unit("pressure", "Pa", r"pa|pascals?"),
    Unit("pressure", "hPa", r"hpa|hectopascals?|mb|mbars?|millibars?", 100.0),
    Unit("pressure", "kPa", r"kpa", 1e3),
    Unit("pressure", "bar", r"bars?", 1e5),
    Unit("temperature", "K", r"(deg(rees?)?|°)?(k|kelvins?)"),
    Unit("temperature", "degC", r"(deg(rees?)?|°)?(c|celsius)", 1.0, 273.15),
    Unit("speed", "m s-1", r"(m|met(er|re)s?)((/|per)(s|sec|second)|(s|sec|second)-1)"),
    Unit("speed", "cm s-1", r"cm(/s|s-1)", 0.01),
    Unit("speed", "km h-1", r"km(/hr?|hr?-1)", 1 / 3.6),
    Unit("speed", "knots", r"knots?|kts?", 1852 / 3600),
    Unit("humidity", "kg kg-1", r"kg(/kg|kg-1)|g(/g|g-1)"),
    Unit("humidity", "g kg-1", r"g(rams?)?(/kg|kg-1)", 1e-3),
    Unit("humidity", "%", r"%|per-?cent", 0.01),
    Unit("humidity", "fraction", r"fraction"),
    Unit("height", "m", rf"(m|gpm|(geopotential)?met(er|re)s?){_ABOVE_SEA}"),
    Unit("height", "km", rf"(km|kilomet(er|re)s?){_ABOVE_SEA}", 1e3),
    Unit("height", "dam", r"dam|gpdam|de[ck]amet(er|re)s?", 10.0),
    Unit("height", "ft", rf"(ft|feet|foot){_ABOVE_SEA}", 0.3048),
    Unit("height", "m2 s-2", r"m\+?2(/(s|sec)2|(s|sec)-2)|j(/kg|kg-1)|geopotential"),
)
#: The units of models that write none: Isca and CAM.
_CUSTOMARY = {"zsurf": "m", "phis": "m2 s-2"}


def parsed(text: str, kind: str) -> Unit | None:
    """The unit of this kind that a text spells."""
    text = re.sub(r"[\s*^._·(){}\[\]]", "", text.lower().translate(str.maketrans("²⁻¹−–", "2-1--")))
    found = (unit for unit in _UNITS if unit.kind == kind and re.fullmatch(unit.pattern, text))
    return next(found, None)


def described(field: Field, kind: str) -> Unit | None:
    """The unit in a description such as "height [m]" or "height in metres"."""
    text = field.text("long_name", "description", "longname")
    parts = re.findall(r"\[([^][]+)\]|\(([^()]+)\)|\bin (\S+)", text)
    return next(filter(None, (parsed("".join(part), kind) for part in parts)), None)


def unit_of(field: Field, kind: str, given: str | None, option: str, usual: str = "") -> Unit:
    """The unit that the user gave in `option`, or else the file's, or else the `usual` one."""
    text, usual = given or field.units, _CUSTOMARY.get(field.name.lower(), usual)
    if unit := parsed(text, kind) if text else described(field, kind) or parsed(usual, kind):
        return unit
    found = f"the unclear units {text!r}" if text else "no units"
    names = ", ".join(unit.name for unit in _UNITS if unit.kind == kind)
    raise InputError(f"{field.name} has {found}. Give one of {names} with {option}")


def factor(unit: Unit, gravity: float) -> float:
    """To SI units, and from a geopotential to its height."""
    return 1 / gravity if unit.name == "m2 s-2" else unit.factor
