"""Which fields of an analysis hold each quantity."""

import re
from collections import defaultdict

from dyncore.readers import units
from dyncore.readers.field import Field
from dyncore.readers.ground import ground_among
from dyncore.readers.levels import ONE_LEVEL, Kind, is_aloft, vertical_axis
from dyncore.settings.errors import InputError

OPTION = "variables= or --set analysis_variables="
SURFACES = ("surface_pressure", "ground")
_MIXING, _RELATIVE = "humidity_mixing_ratio", "relative_humidity r rh hur rhum relhum var157"
#: CF's standard names, and then what the centres call their variables.
NAMES = {
    "temperature": "air_temperature t ta air tmp temp temperature var130",
    "u": "eastward_wind u ua uwnd ugrd ucomp u_wind u_component_of_wind var131",
    "v": "northward_wind v va vwnd vgrd vcomp v_wind v_component_of_wind var132",
    "height": "geopotential_height geopotential z zg hgt gh ght h z3 height var129",
    "humidity": f"specific_humidity q hus shum spfh qv sphum var133 {_MIXING} {_RELATIVE}",
    "surface_pressure": "surface_air_pressure ps sp psfc aps surface_pressure pres_surface pressfc "
    "pressure_surface var134 lnsp",
    "ground": "surface_altitude orog z phis",
}
#: Standard names that leave a variable's name to decide. All others overrule it.
_LOOSE = r"^[^_]*$|^(grid_|zonal|merid|[xyuv]_)|height|altitude|humidity|surface.*pressure"
#: What GrADS, THREDDS, NCL and dyncore add to a name.
_ENDINGS = rf"(prs|_isobaric|_p0_l100_\w+|_(gds)?\d+_isbl\w*|_on_pressure)$|{ONE_LEVEL}"


def likeliest(fields: list[Field], quantity: str, name: str | None) -> list[Field]:
    """The fields of the variable that is most likely a quantity. `name` is the user's."""
    if quantity == "ground" and not name:
        return ground_among(fields)
    groups: dict[tuple[str, Kind], list[Field]] = defaultdict(list)
    for field in (each for each in fields if _evidence(each, quantity, name)):
        kind = vertical_axis(field)[0]
        if not is_aloft(field) if quantity in SURFACES else kind:
            groups[_stem(field), kind].append(field)

    def rank(key: tuple[str, Kind]) -> tuple[int, ...]:
        count = sum(axis.stored.size if axis else 1 for _, axis in map(vertical_axis, groups[key]))
        evidence = max(_evidence(field, quantity, name) for field in groups[key])
        return count >= 3, key[1], evidence, count

    best = max(map(rank, groups), default=None)
    keys = [key for key in groups if rank(key) == best]
    if len(keys) > 1 and quantity not in ("height", *SURFACES):  # two of those say the same
        listing = " and ".join(stem for stem, _ in keys)
        raise InputError(f"{listing} could each be the {quantity}. Use {OPTION}{quantity}:NAME")
    return groups[keys[0]] if keys else []


def unit(field: Field, quantity: str, given: str | None) -> units.Unit:
    """The user's, or else the file's. A humidity needs none, since its values are checked."""
    kinds = {"u": "speed", "v": "speed", "surface_pressure": "pressure", "ground": "height"}
    given = "Pa" if field.name.lower() == "lnsp" else given
    usual, option = "fraction" if _is_relative(field) else "kg/kg", f"{units.OPTION}{quantity}:UNIT"
    return units.unit_of(field, kinds.get(quantity, quantity), given, option, usual)


def _is_relative(field: Field) -> bool:
    meaning = field.text("standard_name")
    return "relative" in meaning if "humidity" in meaning else _stem(field) in _RELATIVE.split()


def is_over_ice(field: Field) -> bool:
    """Whether it is ECMWF's, NCEP's or CMIP's relative humidity, which are over ice in cold air."""
    is_era5 = _stem(field) == "r" and field.text("long_name", "standard_name")
    was_grib = any(key.startswith("grib_") for key in field.stored.attrs)
    return bool(is_era5 or was_grib or _stem(field) in ("var157", "hur"))


def _stem(field: Field) -> str:
    return re.sub(_ENDINGS, "", field.name.lower().replace("-", "_"))


def _evidence(field: Field, quantity: str, name: str | None) -> int:
    if name:
        return int(name == field.name or name.lower() == _stem(field))
    names, meaning = NAMES[quantity].split(), field.text("standard_name")
    if meaning in (each.text("standard_name") for each in field.coordinates):
        meaning = ""  # arithmetic in xarray hands a coordinate's attributes on
    if meaning not in names and not re.search(_LOOSE, meaning):
        return 0
    evidence = 2 * (meaning in names) + (_stem(field) in names)
    # Centres differ on what saturates cold air, so a specific humidity is surer.
    return evidence + 4 * (evidence > 0 and quantity == "humidity" and not _is_relative(field))
