"""One time of an analysis, which may be spread over files, read in blocks on one sorted grid."""

import glob
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dyncore.inputs.errors import InputError
from dyncore.readers import times
from dyncore.readers.levels import HUMIDITY, QUANTITIES, Piece, find_pieces, find_surfaces, surest
from dyncore.readers.netcdf import NEGATIVE_MARKS, Variable, checked_path, named_errors, open_file

_FEWEST_LEVELS = 3
#: Degrees within which two points are the same.
_CLOSE = 1e-3


class AnalysisFiles:
    """`lat` and `lon` ascend, in degrees. `pressures` are those that all quantities have, upward.

    `subject` names the files in a message, and `notes` collects what a user should be told.
    """

    def __init__(
        self,
        paths: Any,
        time: Any,
        names: Mapping[str, str],
        units: Mapping[str, str],
        gravity: float,
        has_humidity: bool = False,
    ) -> None:
        quantities = [*QUANTITIES, *[HUMIDITY] * has_humidity]
        is_list = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | Mapping)
        given = [checked_path("path", path) for path in (paths if is_list else [paths])]
        if not given:
            raise InputError("path must name at least one NetCDF file")
        self.subject = f"analysis file {', '.join(map(str, given))}"
        self.notes: list[str] = []
        pieces: list[Piece] = []
        self._surfaces: list[Piece] = []
        seen: dict[str, None] = {}
        for path in dict.fromkeys(found.absolute() for each in given for found in _expanded(each)):
            with named_errors(f"analysis file {path}"), open_file(path) as file:
                pieces += find_pieces(file, quantities, names, units, gravity)
                self._surfaces += find_surfaces(file, gravity)
                seen |= dict.fromkeys(file.variables)
        listing = ", ".join([*seen][:40] + ["..."] * (len(seen) > 40)) or "none"
        with named_errors(self.subject):
            self._pieces = {
                name: surest(pieces, name, names.get(name), listing) for name in quantities
            }
            self.is_relative = has_humidity and self._pieces[HUMIDITY][0].is_relative
            self.is_over_ice = has_humidity and self._pieces[HUMIDITY][0].is_over_ice
            self._keep_one_time(time)
            self.pressures = self._common_levels()
            self.lat, self.lon = self._common_grid()

    def read(
        self, quantity: str, rows: np.ndarray, columns: np.ndarray, levels: slice = slice(None)
    ) -> np.ndarray:
        """Values in SI units as (level, row, column), with NaN where they are missing."""
        wanted = _rounded(self.pressures[levels])
        found = np.full((len(wanted), len(rows), len(columns)), np.nan, np.float32)
        pieces = self._pieces[quantity]
        for path in dict.fromkeys(piece.path for piece in pieces):
            with open_file(path) as file:
                for piece in (piece for piece in pieces if piece.path == path):
                    _, here, there = np.intersect1d(
                        wanted, _rounded(piece.pressures), return_indices=True
                    )
                    if here.size:
                        variable = file.variables[piece.name]
                        found[here] = self._read_piece(piece, variable, there, rows, columns)
        return found

    def surface(self, quantity: str) -> np.ndarray | None:
        """The map of the "ground" or the "surface_pressure", if there is one on the same grid."""
        rows, columns = np.arange(self.lat.size), np.arange(self.lon.size)
        for piece in self._surfaces:
            is_in_time = not piece.time_dimension or self._time in piece.times
            if piece.quantity == quantity and is_in_time and _is_on(piece, self.lat, self.lon):
                with open_file(piece.path) as file:
                    variable = file.variables[piece.name]
                    return self._read_piece(piece, variable, np.zeros(1, int), rows, columns)[0]
        return None

    def _read_piece(
        self,
        piece: Piece,
        variable: Variable,
        levels: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> np.ndarray:
        where: dict[str, Any] = dict.fromkeys(variable.sizes, 0)
        if piece.time_dimension:
            where[piece.time_dimension] = piece.times.index(self._time)
        order = list(piece.grid.dimensions)
        if piece.level_dimension:
            where[piece.level_dimension] = slice(int(levels.min()), int(levels.max()) + 1)
            order.insert(0, piece.level_dimension)
        rows, columns = _ascending(piece.grid.lat)[1][rows], _eastward(piece.grid.lon)[1][columns]
        found = np.empty((len(levels), len(rows), len(columns)), np.float32)
        for band, in_band, from_band in _runs(rows):
            for sector, in_sector, from_sector in _runs(columns):
                block = dict(zip(piece.grid.dimensions, (band, sector)))
                values = variable.values(where | block, order).astype(np.float32)
                values = values.reshape(-1, *values.shape[-2:])
                values = values[np.ix_(levels - levels.min(), from_band, from_sector)]
                if (values <= max(NEGATIVE_MARKS)).any():
                    values[np.isin(values, np.array(NEGATIVE_MARKS, "f4"))] = np.nan
                found[:, in_band[:, None], in_sector] = values
        return found * np.float32(piece.unit.factor) + np.float32(piece.unit.offset)

    def _keep_one_time(self, asked: Any) -> None:
        held = {
            quantity: dict.fromkeys(time for piece in pieces for time in piece.times)
            for quantity, pieces in self._pieces.items()
        }
        dated = {quantity: list(own) for quantity, own in held.items() if own}
        first = next(iter(dated.values()), [])
        common = [time for time in first if all(time in held[quantity] for quantity in dated)]
        if dated and not common:
            starts = "; ".join(f"{quantity} from {own[0]}" for quantity, own in dated.items())
            raise InputError(f"its variables have no time in common: {starts}")
        self._time: Any = times.chosen_time(asked, common)
        if asked is None and len(common) > 1:
            self.notes.append(
                f"the first of its {len(common)} times is taken, {self._time}. "
                f"Choose another with {times.OPTION}"
            )
        for quantity, pieces in self._pieces.items():
            self._pieces[quantity] = [
                piece for piece in pieces if not piece.times or self._time in piece.times
            ]

    def _common_levels(self) -> np.ndarray:
        held = []
        for quantity, pieces in self._pieces.items():
            own = np.concatenate([_rounded(piece.pressures) for piece in pieces])
            if len(set(own)) < len(own):
                sources = " and ".join(dict.fromkeys(piece.path.name for piece in pieces))
                raise InputError(f"it has the {quantity} twice on one level, in {sources}")
            if quantity != HUMIDITY:
                held.append(set(own.tolist()))
        common = np.array(sorted(set.intersection(*held), reverse=True))
        if len(common) < _FEWEST_LEVELS:
            raise InputError(
                f"the temperature, wind and height have {len(common)} pressure levels in common, "
                f"and at least {_FEWEST_LEVELS} are needed"
            )
        if left := sorted(set.union(*held) - set(common)):
            listing = ", ".join(f"{pressure / 100:g}" for pressure in left)
            self.notes.append(f"the levels at {listing} hPa lack a variable, and are left out")
        return common

    def _common_grid(self) -> tuple[np.ndarray, np.ndarray]:
        first, *others = (piece for pieces in self._pieces.values() for piece in pieces)
        lat, lon = _ascending(first.grid.lat)[0], _eastward(first.grid.lon)[0]
        for piece in others:
            if not _is_on(piece, lat, lon):
                raise InputError(
                    f"{first.name} and {piece.name} are on different grids. "
                    "`cdo remapbil,r360x181 IN OUT` puts each on the same"
                )
        return lat.clip(-90, 90), lon


def _is_on(piece: Piece, lat: np.ndarray, lon: np.ndarray) -> bool:
    own = _ascending(piece.grid.lat)[0], _eastward(piece.grid.lon)[0]
    return all(
        one.shape == other.shape and np.abs(one - other).max() <= _CLOSE
        for one, other in zip(own, (lat, lon))
    )


def _expanded(path: Path) -> list[Path]:
    """A file, the NetCDF files of a folder, or those that a pattern such as *.nc matches."""
    if path.is_dir():
        found = [each for each in path.iterdir() if each.suffix.lower() in (".nc", ".nc4", ".cdf")]
        found = [each for each in found if not each.name.startswith(".")]
    elif path.exists() or not set("*?[") & set(os.fspath(path)):
        return [path]
    else:
        found = [Path(each) for each in glob.glob(os.fspath(path))]
    if not found:
        raise InputError(f"analysis file {path}: no NetCDF file is there")
    return sorted(found)


def _rounded(pressures: np.ndarray) -> np.ndarray:
    """So that 0.7 hPa in single precision is 70 Pa."""
    return np.array([float(f"{pressure:.6g}") for pressure in pressures])


def _ascending(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in order, and where each is."""
    order = np.argsort(degrees, kind="stable")
    order = order[np.r_[True, np.diff(degrees[order]) > _CLOSE]]
    return degrees[order], order


def _eastward(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _ascending((degrees + _CLOSE) % 360 - _CLOSE)


def _runs(indices: np.ndarray) -> list[tuple[slice, np.ndarray, np.ndarray]]:
    """Slices that cover the indices; with each, which of them it holds, and where in it."""
    order = np.argsort(indices)
    runs = []
    for places in np.split(order, np.flatnonzero(np.diff(indices[order]) > 1) + 1):
        start, last = indices[places[[0, -1]]].tolist()
        runs.append((slice(start, last + 1), places, indices[places] - start))
    return runs
