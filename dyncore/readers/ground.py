"""Finding the map of the ground in a file, and what its numbers mean."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import product
from math import prod

import numpy as np

from dyncore.readers import units
from dyncore.readers.files import NEGATIVE_MARKS, Field
from dyncore.readers.grid import find_grid, is_axis
from dyncore.readers.levels import is_aloft
from dyncore.readers.times import is_time
from dyncore.settings.errors import InputError

_GROUND = {
    *("orog", "oro", "orography", "topo", "topography", "elev", "elevation", "terrain", "zs"),
    *("zsfc", "zsurf", "hs", "hsurf", "hgt_m", "hgtsfc", "phis", "geosp", "surface_height"),
    *("surface_altitude", "surface_geopotential", "geopotential_at_surface", "hgt_surface"),
    *("geopotential_height_surface", "hgt_p0_l1_gll0"),
}
#: Names that are given to the ground, but also to surfaces in the air.
_ANY_HEIGHT = {"z", "h", "hgt", "height", "altitude", "geopotential", "geopotential_height"}
#: Standard names of other things, which overrule the variable's name.
_OTHER_MEANING = r"wave|sea_surface|^(?!.*(altitude|geopot|height|orog|topo|elev|floor)).*_"
#: The units of models that write none: Isca and CAM.
_CUSTOMARY_UNITS = {"zsurf": "m", "phis": "m2 s-2"}
_UNITS_OPTION = "units= or --set orography_units="
_VARIABLE_OPTION = "variable= or --set orography_variable="
_GAP_MARKS = (*NEGATIVE_MARKS, 9999, 32767, 65535, 99999)
_GREATEST_HEIGHT = 100e3
_POINTS_PER_BLOCK = 2_000_000
#: HDF5 holds a whole chunk in memory to give any part of it.
_LARGEST_CHUNK = 2**30


def ground_among(fields: Sequence[Field]) -> Field | None:
    """The map that is surely the ground, among those of an analysis."""
    single = [each for each in _maps(fields) if _likelihood(each) >= 2 and _is_one_map(each)]
    return max(single, key=_likelihood, default=None)


def customary_unit(field: Field, known: units.Units) -> str | None:
    """The unit of a ground that names none, if its name tells."""
    is_named = units.label(field) or units.described(field, known)
    return None if is_named else _CUSTOMARY_UNITS.get(field.name.lower())


class Ground:
    """The map of the ground among a file's fields. `notes` collects what a user should be told."""

    def __init__(
        self, fields: Sequence[Field], name: str | None, unit: str | None, gravity: float
    ) -> None:
        self.notes: list[str] = []
        self._field = field = self._chosen(_maps(fields), name)
        with closing(field):
            self.grid = find_grid(field)
        self._records = self._single_record()
        self._is_unit_given = bool(unit)
        self._units = self._possible_units(unit, gravity)
        is_depth = field.text("positive") == "down" or "floor_depth" in field.text("standard_name")
        self._sign = -1 if is_depth else 1
        #: The least and greatest of all values, and of those not at the ends of their integers.
        self._range, self._ordinary_range = [np.inf, -np.inf], [np.inf, -np.inf]
        self._tile = self._tile_shape()

    @property
    def lowest(self) -> float:
        """The least value that `blocks` gave."""
        return min(self._sign * end for end in self._range)

    def blocks(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Rows, columns and their heights in the file's unit, few enough to fit in any memory."""
        axes, lat, lon = self.grid.dimensions, self.grid.lat, self.grid.lon
        with closing(self._field) as field:
            for rows, columns in product(*map(_parts, (lat.size, lon.size), self._tile)):
                where = dict(zip(axes, (rows, columns)))
                first, *later = (field.held(record | where) for record in self._records)
                if later and not first.stored.equals(later[0].stored):
                    raise InputError(f"{field.name} changes with time; keep one record")
                for part in _parts(first.sizes[axes[0]], _POINTS_PER_BLOCK // first.sizes[axes[1]]):
                    band = slice(rows.start + part.start, rows.start + part.stop)
                    values = first.values({axes[0]: part}, axes).astype(float)
                    self._check(values, band, columns)
                    yield band, columns, self._sign * values

    def metres_per_unit(self) -> float:
        """Settle the unit by the values that `blocks` gave, and refuse those that cannot be."""
        self._refuse_gap_marks()
        name, extreme = self._field.name, max(self._range, key=abs)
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

    def _chosen(self, maps: list[Field], name: str | None) -> Field:
        listing = ", ".join(dict.fromkeys(each.name for each in maps)) or "none"
        if name:
            alike = [each for each in maps if each.name == name]
            alike = alike or [each for each in maps if each.name.lower() == name.strip().lower()]
            if len({each.name for each in alike}) != 1:
                raise InputError(f"it has no map called {name!r}. Its maps: {listing}")
            return max(alike, key=_likelihood)  # GRIB has one name for all kinds of level
        best = max(map(_likelihood, maps), default=0)
        if best < 0:
            raise InputError(f"its maps ({listing}) are on pressure levels, and none is the ground")
        likely = [each for each in maps if _likelihood(each) == best]
        if len(likely) != 1:
            raise InputError(
                f"name the variable that holds the heights, with {_VARIABLE_OPTION}. "
                f"Its maps: {listing}"
            )
        if not best:
            meaning = likely[0].text("long_name", "standard_name") or "with no description"
            self.notes.append(f"{likely[0].name} ({meaning}) is taken for the ground")
        return likely[0]

    def _single_record(self) -> list[dict[str, int]]:
        """Where the map is, and its last copy if it is repeated for every time, as ERA5's is."""
        field, within = self._field, self.grid.dimensions
        last = {name: size - 1 for name, size in field.sizes.items() if name not in within}
        for name, index in last.items():
            if index < 0 or (index and not is_time(name)):
                raise InputError(
                    f"{field.name} has {index + 1} values of {name} at each point; keep one"
                )
        return [dict.fromkeys(last, 0), last][: 1 + any(last.values())]

    def _possible_units(self, given: str | None, gravity: float) -> list[units.Unit]:
        field, known = self._field, units.heights(gravity)
        described = None if given else units.described(field, known)
        if not given and (given := customary_unit(field, known)):
            self.notes.append(
                f"{field.name} has no units, and is read as {given}; "
                f"give others with {_UNITS_OPTION}"
            )
        unit = units.unit_of(field, known, given, _UNITS_OPTION)
        return [unit] if described in (None, unit) else [unit, described]

    def _tile_shape(self) -> tuple[int, int]:
        """Whole chunks, so that each is read once, and as many as lie together in the file."""
        field, storage = self._field, self._field.variable.encoding
        chunks = storage.get("chunksizes") or [1] * len(field.sizes)
        if prod(chunks) * np.dtype(storage.get("dtype")).itemsize > _LARGEST_CHUNK:
            raise InputError(
                f"{field.name} is stored in chunks above the limit of {_LARGEST_CHUNK >> 30} GiB. "
                "`nccopy -c` makes smaller ones"
            )
        shape = field.sizes.copy() if field.is_grib else dict(zip(field.sizes, chunks))
        slow, fast = (name for name in field.sizes if name in self.grid.dimensions)
        for name in fast, slow:
            count = max(1, _POINTS_PER_BLOCK // (shape[slow] * shape[fast]))
            shape[name] = min(count * shape[name], field.sizes[name])
        rows, columns = self.grid.dimensions
        return shape[rows], shape[columns]

    def _check(self, values: np.ndarray, rows: slice, columns: slice) -> None:
        field = self._field
        if (gaps := np.isnan(values)).any():
            row, column = np.unravel_index(gaps.argmax(), gaps.shape)
            limits = [key for key in field.stored.attrs if key.startswith("valid_")]
            raise InputError(
                f"{field.name} has missing values, the first at latitude "
                f"{self.grid.lat[rows][row]:g}, longitude {self.grid.lon[columns][column]:g}"
                f"{f' (it has a {limits[0]})' if limits else ''}. Fill them first; if they are "
                "sea, `cdo setmisstoc,0 IN OUT` does it"
            )
        _widen(self._range, values)
        if (stored := np.dtype(field.variable.encoding.get("dtype"))).kind == "i":
            ends = np.iinfo(stored.name)
            least, most = np.sort(field.unpacked(np.array([ends.min + 1.5, ends.max - 0.5])))
            _widen(self._ordinary_range, values[(least < values) & (values < most)])

    def _refuse_gap_marks(self) -> None:
        """Guess at them only if the file declares none."""
        spread = self._ordinary_range[1] - self._ordinary_range[0]
        for extreme, nearest in zip(self._range, self._ordinary_range):
            # Packing may use the ends of its integers, but not for values far from all others.
            is_lone = 0 < spread < 3 * abs(extreme - nearest)
            is_usual = not self._field.marks.size and np.isclose(extreme, _GAP_MARKS, 1e-7).any()
            if is_lone or is_usual:
                raise InputError(
                    f"{self._field.name} reaches {extreme:g}, which looks like a mark for "
                    "missing values. Fill them first; if they are sea, "
                    f"`cdo setvals,{extreme:g},0 IN OUT` does it"
                )


def _maps(fields: Sequence[Field]) -> list[Field]:
    """Fields that may be maps. If none is, then one whose grid will be refused with the cause."""
    found = [
        each
        for each in fields
        if each.sizes and each.name not in each.sizes and not is_axis(each)
        if not re.search(r"(bnds|bounds)$", each.name.lower())
    ]
    wide = [each for each in found if sum(size > 1 for size in each.sizes.values()) > 1]
    return wide or found


def _likelihood(field: Field) -> int:
    """How surely a map is the ground: a standard name counts for more than a name."""
    name, meaning = field.name.lower(), field.text("standard_name")
    if meaning in _GROUND:
        return 4
    if name in _GROUND and not re.search(_OTHER_MEANING, meaning):
        return 3
    if is_aloft(field):
        return -1
    if re.search(_OTHER_MEANING, meaning):
        return 0
    # These are the names of ERA5's and NCEP's ground.
    return 2 if name in ("z", "geopotential", "hgt") else int(bool({name, meaning} & _ANY_HEIGHT))


def _is_one_map(field: Field) -> bool:
    return sum(size > 1 and not is_time(name) for name, size in field.sizes.items()) == 2


def _widen(ends: list[float], values: np.ndarray) -> None:
    ends[:] = float(values.min(initial=ends[0])), float(values.max(initial=ends[1]))


def _parts(stop: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(first, min(first + size, stop)) for first in range(0, stop, size)]
