"""An initial state from an analysis of the weather on pressure levels."""

from collections.abc import Iterable, Mapping
from datetime import date
from math import ceil, sqrt
from os import PathLike
from typing import Any

import numpy as np
from scipy.sparse import csr_array, identity

from dyncore.inputs.atmosphere import Atmosphere, InitialState
from dyncore.inputs.errors import InputError
from dyncore.inputs.mesh_spec import parse_mesh
from dyncore.inputs.planet import Planet
from dyncore.inputs.suggestions import nearest
from dyncore.readers import humidity as moisture
from dyncore.readers import soundings
from dyncore.readers.analysis_files import AnalysisFiles
from dyncore.readers.grid import averaging
from dyncore.readers.job import rank_and_size, tell
from dyncore.readers.levels import HUMIDITY, QUANTITIES, UNITS_OPTION
from dyncore.readers.netcdf import named_errors
from dyncore.readers.tiles import Tiles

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
    humidity: bool = False,
    variables: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> InitialState:
    """The air in global NetCDF files with temperature, wind and height on pressure levels.

    `path` is a file, a folder, a pattern such as "era5_*.nc", or a list of those. Given the name of
    a mesh, detail finer than half a cell is averaged away. `time` is a date or a record's number.
    `variables` and `units` settle what the files leave unclear, by the keys temperature, u, v,
    height and humidity; `units` also takes level. With `humidity`, or with that key, the air is
    moist. Give the model `Scheme(initial_balance="hydrostatic")`.

    It sends no message. Under MPI a rank reads only the region for which it calls the function,
    and a fault in the values is raised by that call.
    """
    n = None if mesh is None else parse_mesh(mesh)[0]
    if not isinstance(planet, Planet):
        raise InputError(f"planet must be a dyncore.Planet, not {planet!r}")
    names = _checked_texts("variables", variables, [*QUANTITIES, HUMIDITY])
    given_units = _checked_texts("units", units, [*QUANTITIES, HUMIDITY, "level"])
    if not isinstance(humidity, bool | np.bool_):
        raise InputError(f"humidity must be True or False, not {humidity!r}")
    is_moist = bool(humidity) or HUMIDITY in names | given_units
    files = AnalysisFiles(path, time, names, given_units, planet.gravity, is_moist)
    with named_errors(files.subject):
        analysis = _Analysis(files, n, planet, is_moist)
    for note in files.notes:
        tell(f"{files.subject}: {note}")
    return analysis


class _Analysis:
    """The files' columns on a working grid, as a function of position.

    Their temperature is the virtual one, with which their heights are in balance. Dry air keeps it.
    """

    def __init__(self, files: AnalysisFiles, n: int | None, planet: Planet, is_moist: bool) -> None:
        self._files, self._planet, self._is_moist = files, planet, is_moist
        self._count = _FIELDS + is_moist
        self._check_pressures()
        self._check_levels_are_isobaric()
        lat, lon = files.lat, files.lon
        if n is not None and lat.size > 4 * n + 1:
            edges = np.linspace(-90, 90, 4 * n + 1), np.linspace(0, 360, 8 * n + 1)
            self._weights = averaging(lat, edges[0], False), averaging(lon, edges[1], True)
            lat, lon = ((each[1:] + each[:-1]) / 2 for each in edges)
        else:
            self._weights = csr_array(identity(lat.size)), csr_array(identity(lon.size))
        levels = len(files.pressures)
        per_point = levels * files.lat.size * files.lon.size / (lat.size * lon.size)
        is_alone = rank_and_size()[1] == 1
        # Tiles of 30 degrees suit a rank's region. All are equal, so that little is padding.
        bands = max(1 if is_alone else 6, ceil(lat.size * sqrt(per_point / _VALUES_PER_BLOCK)))
        side = ceil(lat.size / bands)
        run = max(1, int(_VALUES_PER_BLOCK / (per_point * side**2)))
        self._tiles = Tiles(lat, lon, self._count * levels, self._load, side, run)
        if is_alone:
            if (size := 4 * self._count * levels * lat.size * lon.size) > _MOST_BYTES:
                raise InputError(
                    f"it would take {size / 1e9:.0f} GB, above the limit of {_MOST_BYTES / 1e9:g}. "
                    "Name the mesh, so that it is averaged as it is read"
                )
            self._tiles.hold_all()
        self._upper_temperature = self._mean_temperature_at_the_top()

    def __call__(self, lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> Atmosphere:
        # As complex numbers, the points of one column are found to be the same.
        places = np.degrees(np.asarray(lon, float)) + 1j * np.degrees(np.asarray(lat, float))
        with named_errors(self._files.subject):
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
        specific = moisture.faded(water[0], pressure / self._files.pressures[-1])
        temperature = temperature / moisture.virtual_factor(specific, self._planet)
        return Atmosphere(pressure, temperature, u, v, vapour=specific / (1 - specific))

    def _at(self, places: np.ndarray, target: np.ndarray) -> list[np.ndarray]:
        distinct, column = np.unique(places, return_inverse=True)
        fields = self._tiles.at(distinct.real, distinct.imag)
        fields = fields.reshape(distinct.size, self._count, -1)
        pressure, (temperature, *wind) = soundings.at_geopotential(
            target, column, self._files.pressures, fields, self._planet, self._upper_temperature
        )
        frame = _east_and_north(places.real, places.imag)
        u, v = (x * wind[0] + y * wind[1] + z * wind[2] for x, y, z in frame)
        return [pressure, temperature, u, v, *wind[3:]]

    def _load(self, rows: slice, columns: slice) -> np.ndarray:
        files = self._files
        over_lat, over_lon = self._weights[0][rows], self._weights[1][columns]
        reached = np.unique(over_lat.indices), np.unique(over_lon.indices)
        lat, lon = files.lat[reached[0]], files.lon[reached[1]]
        temperature, u, v, geopotential = (files.read(name, *reached) for name in QUANTITIES)
        geopotential *= self._planet.gravity
        water = []
        try:
            if self._is_moist:
                given = files.read(HUMIDITY, *reached), files.is_relative, files.is_over_ice
                water.append(moisture.specific(*given, files.pressures, temperature, self._planet))
                temperature *= moisture.virtual_factor(water[0], self._planet)
            soundings.fill_air(files.pressures, geopotential, temperature, self._planet)
            soundings.fill_wind(files.pressures, u, v)
        except soundings.UnusableColumn as error:
            row, column = error.column
            raise InputError(
                f"{error} at latitude {lat[row]:g}, longitude {lon[column]:g}"
            ) from None

        over_lat, over_lon = over_lat[:, reached[0]], over_lon[:, reached[1]]
        east, north = _east_and_north(lon, lat[:, None])
        found = np.empty((over_lat.shape[0], over_lon.shape[0], self._count, len(u)), np.float32)
        for level in range(len(u)):
            wind = (u[level] * along + v[level] * across for along, across in zip(east, north))
            fields = geopotential[level], temperature[level], *wind, *(q[level] for q in water)
            for field, values in enumerate(fields):
                found[:, :, field, level] = (over_lon @ (over_lat @ values).T).T
        if not self._is_moist:
            geopotential, temperature = np.moveaxis(found[:, :, :2], (2, 3), (0, 1))
            temperature *= moisture.implied_virtual_factor(
                files.pressures, geopotential, temperature, self._planet
            )
        return found.reshape(*found.shape[:2], -1)

    def _mean_temperature_at_the_top(self) -> float:
        """From a few circles of latitude that stand for equal areas, the same on every rank."""
        files = self._files
        circles = np.degrees(np.arcsin(np.linspace(-11 / 12, 11 / 12, 12)))
        rows = np.abs(files.lat[:, None] - circles).argmin(axis=0)
        for level in reversed(range(len(files.pressures))):
            top = files.read(
                "temperature", rows, np.arange(files.lon.size), slice(level, level + 1)
            )
            if (top > 0).any():
                return float(top[top > 0].mean(dtype=float))
        raise InputError("the temperature is missing everywhere, or is not in its units")

    def _check_levels_are_isobaric(self) -> None:
        """Some models label their own levels with the pressures that they have at sea level."""
        files, planet = self._files, self._planet
        everywhere = np.arange(files.lat.size), np.arange(files.lon.size), slice(1)
        height, temperature = (
            files.read(name, *everywhere)[0] for name in ("height", "temperature")
        )
        if not (np.isfinite(height).all() and (temperature > 0).all()):
            return  # only pressure levels pass below the ground
        scale = planet.gas_constant * temperature.mean() / planet.gravity
        ground, pressure = files.surface("ground"), files.surface("surface_pressure")
        if soundings.follows_the_ground(
            height / scale,
            None if ground is None else ground / scale,
            None if pressure is None else np.log(pressure.clip(1e-9)),
        ) or (
            # No weather moves a pressure level this far, and so near the ground.
            files.pressures[0] > 0.8 * planet.reference_pressure
            and height.max() - np.median(height) > 0.12 * scale
            and height.max() - np.median(height) > 2 * (np.median(height) - height.min())
        ):
            raise InputError(
                f"its lowest level follows the ground, from {height.min():.0f} to "
                f"{height.max():.0f} m, so it is on a model's own levels, not on pressure levels. "
                "`cdo ml2pl` interpolates it"
            )

    def _check_pressures(self) -> None:
        lowest, usual = self._files.pressures[0], self._planet.reference_pressure
        if not 0.03 < lowest / usual < 30:
            raise InputError(
                f"its lowest level is at {lowest / 100:g} hPa, far from the planet's "
                f"reference_pressure of {usual / 100:g} hPa. If the levels' units are wrong, "
                f"give them with {UNITS_OPTION}level:UNIT"
            )
        if lowest < 0.8 * usual:
            self._files.notes.append(
                f"its lowest level is at {lowest / 100:g} hPa, and all below that is extrapolated"
            )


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
