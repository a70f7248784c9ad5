"""Finding the map of the ground in a file, and what its numbers mean."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dyncore.inputs.errors import InputError
from dyncore.readers import units
from dyncore.readers.grid import check_not_rotated, find_grid, is_axis
from dyncore.readers.netcdf import NEGATIVE_MARKS, File, Variable, without_huge_marks

GROUND_NAMES = {
    *("orog", "oro", "orography", "topo", "topography", "elev", "elevation", "terrain", "zs"),
    *("zsfc", "zsurf", "hs", "hsurf", "hgt_m", "hgtsfc", "phis", "geosp", "surface_height"),
    *("surface_altitude", "surface_geopotential", "geopotential_at_surface", "hgt_surface"),
    *("geopotential_height_surface", "hgt_p0_l1_gll0"),
}
#: Names that are given to the ground, but also to surfaces in the air.
_ANY_HEIGHT = {"z", "h", "hgt", "height", "altitude", "geopotential", "geopotential_height"}
#: The units of models that write none: Isca and CAM.
CUSTOMARY_UNITS = {"zsurf": "m", "phis": "m2 s-2"}
_UNITS_OPTION = "units= or --set orography_units="
_VARIABLE_OPTION = "variable= or --set orography_variable="
_GAP_MARKS = (*NEGATIVE_MARKS, 9999, 32767, 65535, 99999)
_GREATEST_HEIGHT = 100e3
_POINTS_PER_BLOCK = 2_000_000


@dataclass
class _Range:
    least: float = np.inf
    greatest: float = -np.inf

    def widen(self, values: np.ndarray) -> None:
        if values.size:
            self.least = min(self.least, float(values.min()))
            self.greatest = max(self.greatest, float(values.max()))


class Ground:
    """The map of the ground in an open file. `notes` collects what a user should be told."""

    def __init__(self, file: File, name: str | None, unit: str | None, gravity: float) -> None:
        self.notes: list[str] = []
        self.grid = find_grid(file)
        self._variable = self._chosen(file, name)
        check_not_rotated(file, self._variable)
        self._records = self._single_record()
        self._is_unit_given = bool(unit)
        self._units = self._possible_units(unit, gravity)
        self._sign = -1 if self._variable.text("positive") == "down" else 1
        self._range, self._ordinary_range = _Range(), _Range()
        self._tile = self._tile_shape()

    @property
    def lowest(self) -> float:
        """The least value that `blocks` gave."""
        return min(self._sign * self._range.least, self._sign * self._range.greatest)

    def blocks(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Rows, columns and their heights in the file's unit, few enough to fit in any memory."""
        variable, dimensions = self._variable, self.grid.dimensions
        for rows in _parts(self.grid.lat.size, self._tile[0]):
            for columns in _parts(self.grid.lon.size, self._tile[1]):
                where = dict(zip(dimensions, (rows, columns)))
                first, *later = (
                    variable.packed(record | where, dimensions) for record in self._records
                )
                if later and not np.array_equal(first, later[0], equal_nan=True):
                    raise InputError(f"{variable.name} changes with time; keep one record")
                for part in _parts(len(first), _POINTS_PER_BLOCK // first.shape[1]):
                    band = slice(rows.start + part.start, rows.start + part.stop)
                    yield band, columns, self._sign * self._checked(first[part], band, columns)

    def metres_per_unit(self) -> float:
        """Settle the unit by the values that `blocks` gave, and refuse those that cannot be."""
        self._refuse_gap_marks()
        name, extreme = self._variable.name, max(self._range.least, self._range.greatest, key=abs)
        unit = self._units[0]
        if len(self._units) > 1:
            small, large = sorted(self._units, key=lambda unit: unit.factor)
            unit = large if abs(extreme) * large.factor <= 10e3 else small
            self.notes.append(
                f"{name} has the units {self._units[0].name}, but its description says "
                f"{self._units[1].name}. Going by its values it is read as {unit.name}; "
                f"settle that with {_UNITS_OPTION}"
            )
        height = extreme * unit.factor
        if abs(height) > _GREATEST_HEIGHT:
            raise InputError(
                f"{name} reaches {height / 1e3:g} km, so its units seem to be wrong. "
                f"Give the right ones with {_UNITS_OPTION}"
            )
        if not self._is_unit_given and len(self._units) == 1:
            # Metres that are labelled as a geopotential come out ten times too low.
            if abs(height) > 25e3 or 0 < abs(height) < (900 if unit.name == "m2 s-2" else 25):
                self.notes.append(
                    f"in its units, {unit.name}, {name} reaches {height:.4g} m. "
                    f"If that is wrong, give others with {_UNITS_OPTION}"
                )
        if (lowest := self.lowest * unit.factor) > 2500:
            self.notes.append(f"{name} is nowhere below {lowest:.0f} m. Is it the ground?")
        return unit.factor

    def _chosen(self, file: File, name: str | None) -> Variable:
        maps = {
            each.name: each
            for each in file.variables.values()
            if set(self.grid.dimensions) <= each.sizes.keys() and not is_axis(each)
        }
        listing = ", ".join(maps) or "none"
        if name:
            alike = [each for each in maps if each.lower() == name.strip().lower()]
            if name not in maps and len(alike) != 1:
                raise InputError(f"it has no map called {name!r}. Its maps: {listing}")
            return maps[name if name in maps else alike[0]]
        grounded = [
            each
            for each in maps.values()
            if each.name.lower() in GROUND_NAMES or not _is_aloft(file, each)
        ]
        if maps and not grounded:
            raise InputError(f"its maps ({listing}) are on pressure levels, and none is the ground")
        for is_likely in (
            lambda each: each.text("standard_name") in GROUND_NAMES,
            lambda each: each.name.lower() in GROUND_NAMES,
            lambda each: each.text("standard_name") in _ANY_HEIGHT,
            lambda each: each.name.lower() in _ANY_HEIGHT,
        ):
            if likely := list(filter(is_likely, grounded)):
                break
        if len(likely or grounded) != 1:
            raise InputError(
                f"name the variable that holds the heights, with {_VARIABLE_OPTION}. "
                f"Its maps: {listing}"
            )
        if not likely:
            meaning = grounded[0].text("long_name", "standard_name") or "with no description"
            self.notes.append(f"{grounded[0].name} ({meaning}) is taken for the ground")
        return (likely or grounded)[0]

    def _single_record(self) -> list[dict[str, int]]:
        """Where the map is, and its last copy if it is repeated for every time, as ERA5's is."""
        variable = self._variable
        last = {
            name: size - 1
            for name, size in variable.sizes.items()
            if name not in self.grid.dimensions
        }
        for name, index in last.items():
            if index < 0 or (index and not re.search("time|date", name.lower())):
                raise InputError(
                    f"{variable.name} has {index + 1} values of {name} at each point; keep one"
                )
        return [dict.fromkeys(last, 0), last][: 1 + any(last.values())]

    def _possible_units(self, given: str | None, gravity: float) -> list[units.Unit]:
        variable, known = self._variable, units.heights(gravity)
        described = None if given else units.described(variable, known)
        if not (given or units.label(variable) or described):
            if given := CUSTOMARY_UNITS.get(variable.name.lower()):
                self.notes.append(
                    f"{variable.name} has no units, and is read as {given}; "
                    f"give others with {_UNITS_OPTION}"
                )
        unit = units.unit_of(variable, known, given, _UNITS_OPTION)
        return [unit] if described in (None, unit) else [unit, described]

    def _tile_shape(self) -> tuple[int, int]:
        """Whole chunks, so that each is read once, and as many as lie together in the file."""
        variable = self._variable
        slow, fast = (name for name in variable.sizes if name in self.grid.dimensions)
        shape = {name: min(variable.chunks[name], variable.sizes[name]) for name in (slow, fast)}
        for name in fast, slow:
            chunks = max(1, _POINTS_PER_BLOCK // (shape[slow] * shape[fast]))
            shape[name] = min(chunks * shape[name], variable.sizes[name])
        rows, columns = self.grid.dimensions
        return shape[rows], shape[columns]

    def _checked(self, packed: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        variable = self._variable
        values = without_huge_marks(variable.unpacked(packed))
        if (gaps := np.isnan(values)).any():
            row, column = np.unravel_index(gaps.argmax(), gaps.shape)
            limits = [key for key in variable.attributes if key.startswith("valid_")]
            raise InputError(
                f"{variable.name} has missing values, the first at latitude "
                f"{self.grid.lat[rows][row]:g}, longitude {self.grid.lon[columns][column]:g}"
                f"{f' (it has a {limits[0]})' if limits else ''}. Fill them first; if they are "
                "sea, `cdo setmisstoc,0 IN OUT` does it"
            )
        self._range.widen(values)
        if packed.dtype.kind != "f":
            ends = np.iinfo(packed.dtype)
            values_within = (packed < ends.max) & ((packed > ends.min + 1) | (ends.min == 0))
            self._ordinary_range.widen(values[values_within])
        return values

    def _refuse_gap_marks(self) -> None:
        whole, ordinary = self._range, self._ordinary_range
        for extreme, nearest in (whole.least, ordinary.least), (whole.greatest, ordinary.greatest):
            # Packing may use the ends of its integers, but not for values far from all others.
            spread = ordinary.greatest - ordinary.least
            is_lone = 0 < spread < 3 * abs(extreme - nearest)
            if is_lone or np.isclose(extreme, _GAP_MARKS, rtol=1e-7).any():
                raise InputError(
                    f"{self._variable.name} reaches {extreme:g}, which looks like a mark for "
                    "missing values. Fill them first; if they are sea, "
                    f"`cdo setvals,{extreme:g},0 IN OUT` does it"
                )


def _is_aloft(file: File, variable: Variable) -> bool:
    words = f"{variable.name.lower()} {variable.text('long_name')} {variable.text('level')}"
    return bool(
        re.search(r"\d ?(hpa|mb|millibar)|^(zg?|hgt|gh|gph)_?\d{3}\b|isobaric", words)
        or any(
            units.parsed(units.label(each), units.PRESSURE)
            for each in file.coordinates_of(variable)
        )
    )


def _parts(stop: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(first, min(first + size, stop)) for first in range(0, stop, size)]
