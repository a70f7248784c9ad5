"""An initial state from an analysis of the weather."""

from collections.abc import Iterable, Mapping
from datetime import date
from math import ceil, sqrt
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, identity

from dyncore.readers import humidity as moisture
from dyncore.readers import soundings
from dyncore.readers.air import Air
from dyncore.readers.analysis_files import AnalysisFiles
from dyncore.readers.grid import averaging
from dyncore.readers.job import rank_and_size, tell
from dyncore.readers.quantities import QUANTITIES
from dyncore.readers.tiles import Tiles
from dyncore.settings.atmosphere import Atmosphere
from dyncore.settings.errors import InputError
from dyncore.settings.mesh_spec import parse_mesh
from dyncore.settings.planet import Planet
from dyncore.settings.suggestions import nearest

#: The geopotential, the temperature and the wind's Cartesian components. Any humidity follows.
_FIELDS = 5
_VALUES_PER_BLOCK = 4_000_000
_POINTS_PER_BATCH = 50_000
_MOST_BYTES = 8e9


def read_atmosphere(
    path: str | PathLike[str] | Iterable[str | PathLike[str]],
    mesh: str | None = None,
    *,
    time: int | str | date | np.datetime64 | None = None,
    planet: Planet = Planet(),
    humidity: bool | None = False,
    variables: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> "Analysis":
    """The air in global NetCDF or GRIB files, on pressure, hybrid or sigma levels.

    `path` is a file, a folder, a pattern such as "era5_*.nc", or a list of those. Given the name of
    a mesh, detail finer than half a cell is averaged away. `time` is a date or a record's number.
    `variables` and `units` settle what the files leave unclear, by the keys temperature, u, v,
    height, humidity, surface_pressure and ground; `units` also takes level. With `humidity`, or
    with that key, the air is moist; with `humidity=None` it is so if the files have a humidity.
    Give the model `Scheme(initial_balance="hydrostatic")`.

    It sends no message. Under MPI a rank reads only the region for which it calls the function,
    and a fault in the values is raised by that call.
    """
    n = None if mesh is None else parse_mesh(mesh)[0]
    if not isinstance(planet, Planet):
        raise InputError(f"planet must be a dyncore.Planet, not {planet!r}")
    names = _checked_texts("variables", variables, [*QUANTITIES])
    given_units = _checked_texts("units", units, [*QUANTITIES, "level"])
    if not isinstance(humidity, bool | np.bool_ | None):
        raise InputError(f"humidity must be True, False or None, not {humidity!r}")
    if humidity or "humidity" in names | given_units:
        humidity = True
    elif humidity is not None:
        humidity = False
    files = AnalysisFiles(path, time, names, given_units, planet, humidity)
    with files.reading():
        air = Air(files, planet, "humidity" in given_units)
        analysis = Analysis(files, air, n, planet, air.has_humidity and humidity is not False)
    for note in files.notes:
        tell(f"{files.subject}: {note}")
    return analysis


class Analysis:
    """An initial state: the files' columns on a working grid, as a function of position.

    Their temperature is the virtual one, with which their heights are in balance. Dry air keeps it.
    `time` is the record's, such as "2020-01-31T06:00", if the files give any. `ground` is the file
    and the variable of the ground, if they have it.
    """

    def __init__(
        self, files: AnalysisFiles, air: Air, n: int | None, planet: Planet, is_moist: bool
    ) -> None:
        self._files, self._air, self._planet = files, air, planet
        self.is_moist, self.time = is_moist, files.time
        self.ground: tuple[Path, str] | None = None
        if files.ground:
            self.ground = files.ground.path, files.ground.name
        self._count = _FIELDS + is_moist
        lat, lon = air.lat, air.lon
        if n is not None and lat.size > 4 * n + 1:
            edges = np.linspace(-90, 90, 4 * n + 1), np.linspace(0, 360, 8 * n + 1)
            self._weights = averaging(lat, edges[0], False), averaging(lon, edges[1], True)
            lat, lon = ((each[1:] + each[:-1]) / 2 for each in edges)
        else:
            self._weights = csr_array(identity(lat.size)), csr_array(identity(lon.size))
        levels = len(air.pressures)
        per_point = levels * air.lat.size * air.lon.size / (lat.size * lon.size)
        is_alone = rank_and_size()[1] == 1
        # Tiles of 30 degrees suit a rank's region. All are equal, so that little is padding.
        bands = max(1 if is_alone else 6, ceil(lat.size * sqrt(per_point / _VALUES_PER_BLOCK)))
        side = ceil(lat.size / bands)
        run = max(1, int(_VALUES_PER_BLOCK / (per_point * side**2)))
        if files.pieces["temperature"][0].field.is_grib:
            run = lon.size
        self._tiles = Tiles(lat, lon, self._count * levels, self._load, side, run)
        if is_alone:
            if (size := 4 * self._count * levels * lat.size * lon.size) > _MOST_BYTES:
                raise InputError(
                    f"it would take {size / 1e9:.0f} GB, above the limit of {_MOST_BYTES / 1e9:g}. "
                    "Name the mesh, so that it is averaged as it is read"
                )
            self._tiles.hold_all()
        self._upper_temperature = air.mean_temperature_at_the_top()

    def __call__(self, lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> Atmosphere:
        # As complex numbers, the points of one column are found to be the same.
        places = np.degrees(np.asarray(lon, float)) + 1j * np.degrees(np.asarray(lat, float))
        with self._files.reading():
            self._tiles.hold_around(np.ravel(places).real, np.ravel(places).imag)
        places, target = np.broadcast_arrays(
            places, self._planet.geopotential(np.asarray(z, float))
        )
        shape, places, target = places.shape, places.ravel(), target.ravel()
        found = np.empty((self._count - 1, places.size))
        for start in range(0, places.size, _POINTS_PER_BATCH):
            batch = slice(start, start + _POINTS_PER_BATCH)
            found[:, batch] = self._at(places[batch], target[batch])
        pressure, temperature, u, v, *water = found.reshape(len(found), *shape)
        if not water:
            return Atmosphere(pressure, temperature, u, v)
        specific = moisture.faded(water[0], pressure / self._air.pressures[-1])
        temperature = temperature / moisture.virtual_factor(specific, self._planet)
        return Atmosphere(pressure, temperature, u, v, vapour=specific / (1 - specific))

    def _at(self, places: np.ndarray, target: np.ndarray) -> list[np.ndarray]:
        distinct, column = np.unique(places, return_inverse=True)
        fields = self._tiles.at(distinct.real, distinct.imag)
        fields = fields.reshape(distinct.size, self._count, -1)
        pressure, (temperature, *wind) = soundings.at_geopotential(
            target, column, self._air.pressures, fields, self._planet, self._upper_temperature
        )
        frame = _east_and_north(places.real, places.imag)
        u, v = (x * wind[0] + y * wind[1] + z * wind[2] for x, y, z in frame)
        return [pressure, temperature, u, v, *wind[3:]]

    def _load(self, rows: slice, columns: slice) -> np.ndarray:
        air = self._air
        over_lat, over_lon = self._weights[0][rows], self._weights[1][columns]
        reached = np.unique(over_lat.indices), np.unique(over_lon.indices)
        geopotential, temperature, u, v, *water = air.columns(*reached)
        over_lat, over_lon = over_lat[:, reached[0]], over_lon[:, reached[1]]
        east, north = _east_and_north(air.lon[reached[1]], air.lat[reached[0], None])
        found = np.empty((over_lat.shape[0], over_lon.shape[0], self._count, len(u)), np.float32)
        for level in range(len(u)):
            wind = (u[level] * along + v[level] * across for along, across in zip(east, north))
            fields = geopotential[level], temperature[level], *wind, *(q[level] for q in water)
            for field, values in enumerate(fields[: self._count]):
                found[:, :, field, level] = (over_lon @ (over_lat @ values).T).T
        if not water:
            geopotential, temperature = np.moveaxis(found[:, :, :2], (2, 3), (0, 1))
            temperature *= moisture.implied_virtual_factor(
                air.pressures, geopotential, temperature, self._planet
            )
        return found.reshape(*found.shape[:2], -1)


def _east_and_north(lon: np.ndarray, lat: np.ndarray) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The Cartesian components of the two unit vectors, at points in degrees."""
    lon, lat = np.radians(lon), np.radians(lat)
    north = -np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)
    return (-np.sin(lon), np.cos(lon), 0.0), north


def _checked_texts(name: str, given: Any, keys: list[str]) -> dict[str, str]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{name} must be a dictionary with keys among {keys}, not {given!r}")
    for key, text in (given or {}).items():
        if key not in keys:
            hint = nearest(str(key), keys) or f"; it takes {', '.join(keys)}"
            raise InputError(f"{name} has no key {key!r}{hint}")
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"{name} must give a text for {key}, not {text!r}")
    return {key: text.strip() for key, text in (given or {}).items()}
