"""One time of an analysis, which may be spread over files, read in blocks on one sorted grid."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from dyncore.readers import times
from dyncore.readers.files import Field, checked_path, expanded, named_errors, read_fields
from dyncore.readers.levels import Kind, vertical_axis
from dyncore.readers.quantities import FEWEST_LEVELS, SURFACES, Piece, absence, likeliest, piece_of
from dyncore.settings.errors import InputError
from dyncore.settings.planet import Planet


class AnalysisFiles:
    """`pieces` has each quantity that was found, at the time `time`.

    `lat` and `lon` ascend, in degrees. `pressures` are those that the temperature, the wind and any
    height have, upward; on a model's levels they are those over a usual surface. `ground` is the
    field of the ground, on whatever grid. `subject` names the files in a message, and `notes`
    collects what a user should be told.
    """

    def __init__(
        self,
        paths: Any,
        time: Any,
        names: Mapping[str, str],
        units: Mapping[str, str],
        planet: Planet,
        humidity: bool | None,
    ) -> None:
        is_list = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | Mapping)
        given = [checked_path("path", path) for path in (paths if is_list else [paths])]
        if not given:
            raise InputError("path must name at least one NetCDF or GRIB file")
        self.subject = f"analysis file {', '.join(map(str, given))}"
        self.notes: list[str] = []
        self.pieces: dict[str, list[Piece]] = {}
        self._names, self._units, self._planet = names, units, planet
        with named_errors(self.subject):
            found = dict.fromkeys(path.absolute() for each in given for path in expanded(each))
        self._fields: list[Field] = []
        for path in found:
            with named_errors(f"analysis file {path}"):
                self._fields += read_fields(path)
        with self.reading():
            self._find_air(humidity)
            self._keep_one_time(time)
            self.pressures = self._common_levels()
            self._grid = self.pieces["temperature"][0].grid
            (self.lat, _), (self.lon, _) = self._grid.ascending
            for quantity in self.pieces:
                self._check_grid(self.pieces[quantity])
            self.ground = next(iter(likeliest(self._fields, "ground", names.get("ground"))), None)
            self._find_surfaces()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Name the files in any error, and close them afterwards."""
        try:
            with named_errors(self.subject):
                yield
        finally:
            for close in {field.close for field in self._fields}:
                close()

    def read(
        self,
        quantity: str,
        rows: np.ndarray,
        columns: np.ndarray,
        pressures: np.ndarray | None = None,
    ) -> np.ndarray:
        """Values in SI units as (level, row, column), with NaN where they are missing."""
        if pressures is None:
            pressures = np.ones(1) if quantity in SURFACES else self.pressures
        found = np.full((len(pressures), len(rows), len(columns)), np.nan, np.float32)
        for piece in self.pieces[quantity]:
            _, here, there = np.intersect1d(pressures, piece.levels.pressures, return_indices=True)
            if here.size:
                found[here] = piece.read(self.time, there, rows, columns)
        return found

    def levels_of(self, quantity: str) -> np.ndarray:
        """All the pressures that a quantity has, upward."""
        return -np.sort(-np.concatenate([each.levels.pressures for each in self.pieces[quantity]]))

    def coefficients(self) -> np.ndarray:
        """`a` and `b` of each level, whose pressure is a + b × the surface pressure."""
        table = {
            pressure: (a, b)
            for levels in (piece.levels for piece in self.pieces["temperature"])
            for pressure, a, b in zip(levels.pressures, levels.a, levels.b)
        }
        return np.transpose([table[pressure] for pressure in self.pressures])

    def absence(self, quantity: str) -> str:
        """What to say of a quantity that is needed, and is not there."""
        where = "on model levels" if self.is_on_model_levels else "on pressure levels"
        where = "at the surface" if quantity in SURFACES else where
        return absence(self._fields, quantity, self._names.get(quantity), where)

    def _find_air(self, humidity: bool | None) -> None:
        fields, names = self._fields, self._names
        temperature = likeliest(fields, "temperature", names.get("temperature"))
        self.is_on_model_levels = any(vertical_axis(each)[0] == Kind.MODEL for each in temperature)
        for quantity in "temperature", "u", "v", "height", "humidity":
            # Even dry air needs the humidity's weight, if its heights are to be worked out.
            if quantity == "humidity" and humidity is False and "height" in self.pieces:
                continue
            found = likeliest(fields, quantity, names.get(quantity), self.is_on_model_levels)
            is_optional = quantity == "height" or (quantity == "humidity" and not humidity)
            if found:
                self.pieces[quantity] = [self._piece(each, quantity) for each in found]
            elif quantity in names or not is_optional:
                raise InputError(self.absence(quantity))

    def _find_surfaces(self) -> None:
        is_needed = {"ground": "height" not in self.pieces}
        is_needed["surface_pressure"] = is_needed["ground"] or self.is_on_model_levels
        for quantity in SURFACES:
            fields = likeliest(self._fields, quantity, self._names.get(quantity))
            if not fields and quantity in self._names:
                raise InputError(self.absence(quantity))
            # One that is not needed serves only as a check, so a fault in it does not matter.
            with suppress(*[] if is_needed[quantity] else [InputError]):
                pieces = [self._piece(each, quantity) for each in fields]
                timely = [each for each in pieces if quantity == "ground" or self._is_timely(each)]
                if pieces and not timely:
                    raise InputError(f"{fields[0].name} has no record for {self.time}")
                self._check_grid(timely)
                if timely:
                    self.pieces[quantity] = timely[:1]
        if is_needed["surface_pressure"] and "surface_pressure" not in self.pieces:
            if self.is_on_model_levels:
                raise InputError(f"it is on a model's own levels, but {self.absence(SURFACES[0])}")
            raise InputError(
                f"{self.absence('height')}. The surface pressure and ground also serve"
            )

    def _piece(self, field: Field, quantity: str) -> Piece:
        piece = piece_of(field, quantity, self._units, self._planet)
        if piece.levels.note and piece.levels.note not in self.notes:
            self.notes.append(piece.levels.note)
        return piece

    def _is_timely(self, piece: Piece) -> bool:
        return not piece.records or self.time in piece.records or self.time is None

    def _keep_one_time(self, asked: Any) -> None:
        held = {
            quantity: dict.fromkeys(time for piece in pieces for time in piece.records)
            for quantity, pieces in self.pieces.items()
        }
        dated = {quantity: list(own) for quantity, own in held.items() if own}
        first = next(iter(dated.values()), [])
        common = [time for time in first if all(time in held[quantity] for quantity in dated)]
        if dated and not common:
            starts = "; ".join(f"{quantity} from {own[0]}" for quantity, own in dated.items())
            raise InputError(f"its variables have no time in common: {starts}")
        self.time = times.chosen_time(asked, common)
        if asked is None and len(common) > 1:
            self.notes.append(
                f"the first of its {len(common)} times is taken, {self.time}. "
                f"Choose another with {times.OPTION}"
            )
        for pieces in self.pieces.values():
            pieces[:] = filter(self._is_timely, pieces)

    def _common_levels(self) -> np.ndarray:
        held = []
        for quantity, pieces in self.pieces.items():
            own = self.levels_of(quantity)
            if len(set(own)) < len(own):
                sources = " and ".join(dict.fromkeys(piece.field.path.name for piece in pieces))
                raise InputError(f"it has the {quantity} twice on one level, in {sources}")
            if quantity != "humidity":
                held.append(set(own.tolist()))
        common = np.array(sorted(set.intersection(*held), reverse=True))
        if len(common) < FEWEST_LEVELS:
            raise InputError(
                f"the temperature, wind and height have {len(common)} pressure levels in common, "
                f"and at least {FEWEST_LEVELS} are needed"
            )
        if left := sorted(set.union(*held) - set(common)):
            listing = ", ".join(f"{pressure / 100:g}" for pressure in left)
            self.notes.append(f"the levels at {listing} hPa lack a variable, and are left out")
        return common

    def _check_grid(self, pieces: list[Piece]) -> None:
        for piece in pieces:
            if not piece.grid.has_points_of(self._grid):
                raise InputError(
                    f"{self.pieces['temperature'][0].field.name} and {piece.field.name} are on "
                    "different grids. `cdo remapbil,r360x181 IN OUT` puts each on the same"
                )
