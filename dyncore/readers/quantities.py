"""Which fields of an analysis hold each quantity, and reading a part of one."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dyncore.readers import times, units
from dyncore.readers.files import NEGATIVE_MARKS, Field
from dyncore.readers.grid import Grid, find_grid
from dyncore.readers.ground import customary_unit, ground_among
from dyncore.readers.levels import ONE_LEVEL, Kind, Levels, find_levels, is_aloft, vertical_axis
from dyncore.settings.errors import InputError
from dyncore.settings.planet import Planet

NAMES_OPTION = "variables= or --set analysis_variables="
FEWEST_LEVELS = 3
_RELATIVE = "r rh hur rhum relhum var157"
#: For each quantity: CF's standard names; what any other, looser one must hold; variables' names.
_KNOWN = {
    "temperature": ("air_temperature", "^$", "t ta air tmp temp temperature var130"),
    "u": (
        "eastward_wind",
        "^(grid_east|zonal|x_|u_)",
        "u ua uwnd ugrd ucomp u_wind u_component_of_wind var131",
    ),
    "v": (
        "northward_wind",
        "^(grid_north|merid|y_|v_)",
        "v va vwnd vgrd vcomp v_wind v_component_of_wind var132",
    ),
    "height": (
        "geopotential geopotential_height",
        "height|altitude",
        "z zg hgt gh ght h z3 height var129",
    ),
    "humidity": (
        "specific_humidity relative_humidity humidity_mixing_ratio",
        "humidity",
        f"q hus shum spfh qv sphum var133 {_RELATIVE}",
    ),
    "surface_pressure": (
        "surface_air_pressure",
        "surface.*pressure",
        "ps sp psfc aps surface_pressure pres_surface pressfc pressure_surface var134 lnsp",
    ),
}
SURFACES = ("surface_pressure", "ground")
QUANTITIES = (*_KNOWN, "ground")
#: What GrADS, THREDDS, NCL and dyncore add to a name.
_ENDINGS = rf"(prs|_isobaric|_p0_l100_\w+|_(gds)?\d+_isbl\w*|_on_pressure)$|{ONE_LEVEL}"


@dataclass(frozen=True)
class Piece:
    """One field, which holds some levels and times of a quantity."""

    field: Field
    unit: units.Unit
    grid: Grid
    levels: Levels
    records: dict[str, dict[str, int]]

    def read(
        self, time: str | None, levels: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """SI values as (level, row, column). Rows and columns count along the ascending grid."""
        (_, all_rows), (_, all_columns) = self.grid.ascending
        rows, columns = all_rows[rows], all_columns[columns]
        order = [name for name in (self.levels.dimension, *self.grid.dimensions) if name]
        where = dict.fromkeys(self.field.sizes, 0) | self.records.get(time or "", {})
        found = np.empty((len(levels), len(rows), len(columns)), np.float32)
        # A block across the file's last meridian is read in two parts.
        parts = np.split(np.arange(len(columns)), np.flatnonzero(abs(np.diff(columns)) > 2) + 1)
        for part in [slice(None)] if self.field.is_grib else parts:
            indices = levels, rows, columns[part]
            box = [slice(int(each.min()), int(each.max()) + 1) for each in indices]
            values = self.field.values(where | dict(zip(order[::-1], box[::-1])), order)
            values = values.reshape(-1, *values.shape[-2:])
            found[..., part] = values[np.ix_(*(each - each.min() for each in indices))]
        if not self.field.marks.size and (found <= max(NEGATIVE_MARKS)).any():
            found[np.isin(found, np.array(NEGATIVE_MARKS, "f4"))] = np.nan
        if self.field.name.lower() == "lnsp":
            return np.exp(found)
        return found * np.float32(self.unit.factor) + np.float32(self.unit.offset)


def likeliest(
    fields: Sequence[Field], quantity: str, name: str | None, on_model_levels: bool | None = None
) -> list[Field]:
    """The fields of the one variable that is most likely a quantity. `name` is the user's."""
    if quantity == "ground" and not name:
        return list(filter(None, [ground_among(fields)]))
    groups: dict[tuple[str, Kind], list[Field]] = defaultdict(list)
    for field in (each for each in fields if _evidence(each, quantity, name)):
        kind = vertical_axis(field)[0]
        if not is_aloft(field) if quantity in SURFACES else kind:
            if on_model_levels in (None, kind == Kind.MODEL):
                groups[_stem(field), kind].append(field)

    def rank(key: tuple[str, Kind]) -> tuple[int, ...]:
        axes = [vertical_axis(field)[1] for field in groups[key]]
        count = sum(axis.stored.size if axis else 1 for axis in axes)
        evidence = max(_evidence(field, quantity, name) for field in groups[key])
        return count >= FEWEST_LEVELS, key[1], evidence, count

    best = max(map(rank, groups), default=None)
    keys = [key for key in groups if rank(key) == best]
    # A geopotential and its height say the same.
    if len(keys) > 1 and quantity not in ("height", *SURFACES):
        raise InputError(
            f"{' and '.join(stem for stem, _ in keys)} could each be the {quantity}. "
            f"Name one with {NAMES_OPTION}{quantity}:NAME"
        )
    return groups[keys[0]] if keys else []


def piece_of(field: Field, quantity: str, given: Mapping[str, str], planet: Planet) -> Piece:
    """A field as a quantity. `given` has the user's units."""
    levels = Levels(None, np.ones(1), np.zeros(1), 1.0)
    if quantity not in SURFACES:
        levels = find_levels(field, given.get("level"), planet)
    grid, records = find_grid(field), times.records(field)
    if not field.stored.size:
        raise InputError(f"{field.name} has no records")
    known = *grid.dimensions, levels.dimension, *next(iter(records.values()), ())
    for name, size in field.sizes.items():
        if size != 1 and name not in known:
            raise InputError(f"{field.name} has {size} values of {name} at each point; keep one")
    return Piece(field, _unit(field, quantity, given.get(quantity), planet), grid, levels, records)


def absence(fields: Sequence[Field], quantity: str, name: str | None, where: str) -> str:
    """What to say of a quantity that was not found."""
    meanings, _, names = _KNOWN.get(quantity, ("surface_altitude", "", "orog z phis"))
    sought = f"called {name}" if name else f"({', '.join(f'{meanings} {names}'.split()[:5])}...)"
    seen = list(dict.fromkeys(each.name for each in fields))
    listing = ", ".join(seen[:40] + ["..."] * (len(seen) > 40)) or "none"
    return (
        f"it has no {quantity} {sought} {where}. Its variables: {listing}. "
        f"Add the file that has it, or name it with {NAMES_OPTION}{quantity}:NAME"
    )


def is_over_ice(field: Field) -> bool:
    """Whether it is ECMWF's, NCEP's or CMIP's relative humidity, which are over ice in cold air."""
    if any(key.startswith("grib_") for key in field.stored.attrs):
        return True
    is_described = bool(field.text("long_name", "standard_name"))
    return _stem(field) in ("var157", "hur") or (_stem(field) == "r" and is_described)


def _stem(field: Field) -> str:
    return re.sub(_ENDINGS, "", field.name.lower().replace("-", "_"))


def _evidence(field: Field, quantity: str, name: str | None) -> int:
    """A standard name counts for more than a name, and overrules it if it means something else."""
    if name:
        return int(name == field.name or name.lower() == _stem(field))
    meanings, loosely, names = _KNOWN[quantity]
    meaning = field.text("standard_name")
    if meaning in (each.text("standard_name") for each in field.coordinates):
        meaning = ""  # arithmetic in xarray hands a coordinate's attributes on
    is_declared = meaning in meanings.split()
    if "_" in meaning and not is_declared and not re.search(loosely, meaning):
        return 0
    evidence = 2 * is_declared + (_stem(field) in f"{meanings} {names}".split())
    # Centres differ on what saturates cold air, so a specific humidity is surer.
    return evidence + 4 * (evidence > 0 and quantity == "humidity" and not _is_relative(field))


def _is_relative(field: Field) -> bool:
    if "humidity" in (meaning := field.text("standard_name")):
        return "relative" in meaning
    return _stem(field) in (*_RELATIVE.split(), "relative_humidity")


def _unit(field: Field, quantity: str, given: str | None, planet: Planet) -> units.Unit:
    heights = units.heights(planet.gravity)
    known = {
        "temperature": units.TEMPERATURE,
        "height": heights,
        "humidity": units.HUMIDITY,
        "surface_pressure": units.PRESSURE,
        "ground": heights,
    }.get(quantity, units.SPEED)
    if field.name.lower() == "lnsp":
        given = "Pa"
    elif quantity == "ground":
        given = given or customary_unit(field, known)
    elif quantity == "humidity" and not (units.label(field) or units.described(field, known)):
        given = given or ("fraction" if _is_relative(field) else "kg/kg")  # its values are checked
    return units.unit_of(field, known, given, f"{units.OPTION}{quantity}:UNIT")
