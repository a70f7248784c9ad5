"""Small files of terrain, for the tests of reading and smoothing."""

import numpy as np
import xarray as xr
from scipy.ndimage import map_coordinates

from dyncore.orography import read_orography
from transport import cubed_sphere

LON, LAT = cubed_sphere.lon_lat(cubed_sphere.directions(12, cubed_sphere.vertices(12)[0]))
#: Longitude, latitude, half-widths east and north (degrees), and height (m), like the Earth's
#: Tibet, Iran (on a corner of the cube), Rockies, Andes, Greenland, East Africa and Antarctica.
RANGES = (
    (88, 33, 17, 7, 6000),
    (47, 35, 11, 4, 2600),
    (-110, 41, 8, 17, 2400),
    (-69, -22, 3, 24, 4800),
    (-41, 73, 16, 8, 3000),
    (35, -2, 6, 16, 1600),
    (0, -90, 1e9, 20, 3300),
)


def hills(lon, lat):
    """No symmetry hides a flipped or shifted axis."""
    x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return 2500 + 900 * x + 500 * y * z + 700 * z + 300 * y


def tabulated(function=hills, lon=None, lat=None):
    lon = np.arange(0.0, 360, 2) if lon is None else lon
    lat = np.arange(-90.0, 91, 2) if lat is None else lat
    heights = function(np.radians(lon), np.radians(lat)[:, None])
    return xr.Dataset({"orog": (("lat", "lon"), heights, {"units": "m"})}, {"lat": lat, "lon": lon})


def read(tmp_path, dataset, mesh="C12L6", engine="h5netcdf", **options):
    dataset.to_netcdf(tmp_path / "ground.nc", engine=engine)
    return read_orography(tmp_path / "ground.nc", mesh, **options)


def earth_like(seed=0, degrees=0.25):
    """Continents, seas and steep-sided ranges, with a red spectrum down to the grid's spacing."""
    generator = np.random.default_rng(seed)
    lon = np.arange(-180 + degrees / 2, 180, degrees)
    lat = np.arange(-90 + degrees / 2, 90, degrees)[:, None]
    east, north = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    points = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])

    def red_noise(first, slope):
        octaves = first * 2.0 ** np.arange(np.log2(60 / degrees / first))
        total = 0.0
        for waves in octaves:
            lattice = generator.normal(size=(64, 64, 64))
            total += waves**slope * map_coordinates(lattice, waves * points, mode="grid-wrap")
        return total / np.std(total)

    def plateau(centre_lon, centre_lat, wide, long, height):
        distance = np.hypot((lon - centre_lon) / wide, (lat - centre_lat) / long)
        return height * np.exp(-((distance * wobble) ** 6))

    wobble = np.exp(0.15 * red_noise(6, -0.7))
    mountains = np.max([plateau(*each) for each in RANGES], axis=0)
    continents = red_noise(2, -0.9) - 0.6 + mountains / 500
    lowlands = np.where(continents > 0, 600, 4000) * np.tanh(continents)
    heights = np.maximum(mountains, 300) * (1 + 0.25 * red_noise(12, -0.4)) * (continents > 0)
    return xr.Dataset(
        {"elevation": (("lat", "lon"), (heights + lowlands).astype("i2"), {"units": "m"})},
        {"lat": lat[:, 0], "lon": lon},
    )
