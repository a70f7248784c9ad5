"""Orography from a latitude-longitude file, smoothed to a mesh, and a start at rest over it."""

from contextlib import suppress
from functools import cache
from os import PathLike

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import solveh_banded

from dyncore.readers.files import checked_path, named_errors, read_fields
from dyncore.readers.grid import averaging
from dyncore.readers.ground import Ground
from dyncore.readers.job import rank_and_size, tell
from dyncore.settings.atmosphere import Atmosphere, InitialState, Orography
from dyncore.settings.errors import InputError
from dyncore.settings.mesh_spec import parse_mesh
from dyncore.settings.parameters import checked_number
from dyncore.settings.planet import Planet

#: The filter's standard deviation, in cell widths, that leaves a tenth of a two-cell wave.
_FILTER_WIDTH = 0.7
_DIFFUSION_STEPS = 16
_EARTH = Planet()
#: No ground on the Earth lies outside these heights, in metres.
_DEEPEST, _HIGHEST = -11.5e3, 11.5e3


def read_orography(
    path: str | PathLike[str],
    mesh: str,
    *,
    variable: str | None = None,
    units: str | None = None,
    smoothing: float = 1.0,
    fill_seas: bool | None = None,
    gravity: float = _EARTH.gravity,
) -> Orography:
    """The ground in a global NetCDF or GRIB file, smoothed for a mesh such as "C24L30".

    `variable` and `units` are needed only where the file leaves them unclear. `smoothing` scales
    the width of the Gaussian filter; 1 removes nine tenths of a wave two cells long. `fill_seas`
    raises whatever lies below zero to zero; by default it does so only on the Earth, which is
    known by its `gravity` and its range of heights. `gravity` also divides a geopotential.

    It sends no message. Under MPI, a rank other than the first reads the heights only if it calls
    the function, and a fault in them is raised by that call.
    """
    n, _ = parse_mesh(mesh)
    smoothing = checked_number("smoothing", smoothing, {"at least": 0, "at most": 1e3})
    gravity = checked_number("gravity", gravity, {"above": 0})
    if fill_seas not in (True, False, None):
        raise InputError(f"fill_seas must be True, False or None, not {fill_seas!r}")
    if fill_seas is None and abs(gravity / _EARTH.gravity - 1) > 0.01:
        fill_seas = False
    for name, text in ("variable", variable), ("units", units):
        if not isinstance(text, str | None):
            raise InputError(f"{name} must be a text, not {text!r}")
    source, subject = checked_path("path", path).absolute(), f"orography file {path}"
    with named_errors(subject):  # what the header shows, all ranks refuse alike
        ground = Ground(read_fields(source), variable, units, gravity)

    @cache
    def smoothed() -> Orography:
        with named_errors(subject):
            # Three points to a cell resolve what the filter leaves, unless the file has fewer.
            heights = _averaged(ground, max(180, min(6 * n, 2 * ground.grid.lat.size)), fill_seas)
        for note in ground.notes:
            tell(f"{subject}: {note}")
        smooth = _smoothed(heights, smoothing * _FILTER_WIDTH * np.pi / (2 * n))
        return _as_function(np.clip(smooth, heights.min(), heights.max()))  # cuts only round-off

    rank, size = rank_and_size()
    if size == 1:
        return smoothed()
    if rank == 0:
        with suppress(InputError):  # the others would not hear of it, and would wait for this rank
            smoothed()
    return lambda lon, lat: smoothed()(lon, lat)


def resting_atmosphere(
    planet: Planet = _EARTH,
    *,
    pressure: float = 101325.0,
    temperature: float = 288.0,
    lapse_rate: float = 0.0065,
    upper_temperature: float = 200.0,
) -> InitialState:
    """Air at rest, in hydrostatic balance over any ground.

    `pressure` (Pa), `temperature` (K) and `lapse_rate` (K/m) hold at height zero. Aloft the
    temperature tends smoothly to `upper_temperature`. A lapse rate of 0 makes it isothermal.
    """
    if not isinstance(planet, Planet):
        raise InputError(f"planet must be a dyncore.Planet, not {planet!r}")
    adiabatic = planet.gravity / planet.heat_capacity
    checked_number("pressure", pressure, {"above": 0})
    checked_number("temperature", temperature, {"above": 0})
    checked_number("lapse_rate", lapse_rate, {"at least": 0, "below": adiabatic})
    if lapse_rate:
        checked_number("upper_temperature", upper_temperature, {"above": 0, "below": temperature})
    upper = upper_temperature if lapse_rate else temperature
    depth = (temperature - upper) / lapse_rate if lapse_rate else 1.0

    def state(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> Atmosphere:
        height = planet.geopotential(z) / planet.gravity  # in this, both laws of gravity are alike
        profile = upper + (temperature - upper) * (np.exp(-height / depth) if lapse_rate else 0 * z)
        integral = (height + depth * np.log(profile / temperature)) / upper  # of 1/T over height
        return Atmosphere(
            pressure * np.exp(-planet.gravity / planet.gas_constant * integral), profile
        )

    return state


def _averaged(ground: Ground, rows: int, fill_seas: bool | None) -> np.ndarray:
    """Means in metres over the cells of a regular grid from the south pole and longitude 0."""
    over_lat = averaging(ground.grid.lat, np.linspace(-90, 90, rows + 1), periodic=False).tocsc()
    over_lon = averaging(ground.grid.lon, np.linspace(0, 360, 2 * rows + 1), periodic=True).tocsc()
    land, basins = np.zeros((2, rows, 2 * rows))
    for band, columns, heights in ground.blocks():
        north, east = over_lat[:, band], over_lon[:, columns]
        reached = np.unique(north.indices), np.unique(east.indices)
        for total, side in (land, np.maximum), (basins, np.minimum):
            total[np.ix_(*reached)] += north[reached[0]] @ (east[reached[1]] @ side(heights, 0).T).T
    metres = ground.metres_per_unit()
    if fill_seas is None:
        fill_seas = bool(_DEEPEST < basins.min() * metres and land.max() * metres < _HIGHEST)
    if fill_seas and ground.lowest * metres <= -0.5:
        ground.notes.append(
            f"ground as low as {ground.lowest * metres:.0f} m is taken for sea, and raised to "
            "zero, unless fill_seas is false"
        )
    return (land if fill_seas else land + basins) * metres


def _smoothed(heights: np.ndarray, width: float) -> np.ndarray:
    """Diffuse on the sphere until a point has spread to a standard deviation `width` in radians.

    That keeps the mean, makes no new extremum, and acts alike in all places and directions.
    Each implicit step is one tridiagonal system in latitude for each zonal wavenumber.
    """
    rows = heights.shape[0]
    spacing = np.pi / rows
    edges = np.linspace(-np.pi / 2, np.pi / 2, rows + 1)
    areas = np.diff(np.sin(edges))
    rate = width**2 / (2 * _DIFFUSION_STEPS)
    north_south = rate * np.r_[0, np.cos(edges[1:-1]), 0] / spacing
    wavenumbers = 2 * np.sin(np.arange(rows + 1)[:, None] * spacing / 2) / spacing
    east_west = rate * wavenumbers**2 * spacing**2 / areas
    diagonal = areas + north_south[:-1] + north_south[1:] + east_west
    bands = np.stack([np.tile(-north_south[:-1], rows + 1), diagonal.ravel()])
    waves = np.fft.rfft(heights, axis=1).T
    for _ in range(_DIFFUSION_STEPS):
        waves = solveh_banded(bands, (areas * waves).ravel()).reshape(waves.shape)
    return np.fft.irfft(waves.T, axis=1)


def _as_function(heights: np.ndarray) -> Orography:
    """Bilinear interpolation, continuous across longitude 0 and single-valued at the poles."""
    rows = heights.shape[0]
    lons = (np.arange(-1, 2 * rows + 1) + 0.5) * np.pi / rows
    lats = (lons[: rows + 2] - np.pi / 2).clip(-np.pi / 2, np.pi / 2)
    padded = np.pad(np.pad(heights, ((0, 0), (1, 1)), "wrap"), ((1, 1), (0, 0)))
    padded[[0, -1]] = heights[[0, -1]].mean(axis=1, keepdims=True)
    interpolate = RegularGridInterpolator((lats, lons), padded)

    def orography(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        return interpolate((np.clip(lat, lats[0], lats[-1]), np.mod(lon, 2 * np.pi)))

    return orography
