"""A known atmosphere, written in the layouts in which the centres give out their analyses."""

import eccodes
import numpy as np
import xarray as xr

from dyncore import Atmosphere, Planet

EARTH = Planet()
HECTOPASCALS = np.array([1000.0, 925, 850, 700, 500, 400, 300, 200, 100])
#: The temperature falls by 6.5 K/km throughout, so masking a level below ground loses nothing.
POWER = 2 / 3 * EARTH.kappa
TIMES = np.array(["2020-01-01T00", "2020-01-01T06", "2020-01-01T12"], "M8[ns]")


def _sea_level(lon, lat):
    """Pressure, temperature and wind. No symmetry hides a flipped axis; air crosses the poles."""
    x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    u = 10 * np.cos(lat) + 8 * np.cos(lon) * z
    return (
        1e5 + 1500 * x * z + 800 * y,
        290 - 25 * z**2 + 6 * x + 4 * z,
        u,
        -8 * np.sin(lon) + 0 * z,
    )


def _shear(pressure):
    return 1 + np.maximum(np.log(7e4 / pressure), 0)


def weather(lon, lat, z):
    pressure, temperature, u, v = _sea_level(lon, lat)
    cooled = temperature - POWER * EARTH.geopotential(z) / EARTH.gas_constant
    pressure = pressure * (cooled / temperature) ** (1 / POWER)
    return Atmosphere(pressure, cooled, u * _shear(pressure), v * _shear(pressure))


def era5_layout(hectopascals, lat, lon, **fields):
    """As the Climate Data Store writes it, from t, u, v and z as (level, lat, lon)."""
    labels = {
        "t": ("K", "air_temperature"),
        "u": ("m s**-1", "eastward_wind"),
        "v": ("m s**-1", "northward_wind"),
        "z": ("m**2 s**-2", "geopotential"),
    }
    axes = ("valid_time", "pressure_level", "latitude", "longitude")
    dataset = xr.Dataset(
        {
            name: (axes, np.float32(fields[name])[None], {"units": unit, "standard_name": meaning})
            for name, (unit, meaning) in labels.items()
        },
        {
            "number": 0,
            "valid_time": TIMES[:1],
            "pressure_level": ("pressure_level", hectopascals, {"units": "hPa"}),
            "latitude": ("latitude", lat, {"units": "degrees_north"}),
            "longitude": ("longitude", lon, {"units": "degrees_east"}),
            "expver": ("valid_time", np.array(["0001"], object)),
        },
    )
    dataset.valid_time.encoding.update(units="seconds since 1970-01-01", dtype="int64")
    return dataset


def era5(degrees=7.5, lat=None):
    lat = np.linspace(90, -90, round(180 / degrees) + 1) if lat is None else lat
    lon, levels = np.arange(0, 360, degrees), 100 * HECTOPASCALS[:, None, None]
    pressure, temperature, u, v = _sea_level(np.radians(lon), np.radians(lat)[:, None])
    t = temperature * (levels / pressure) ** POWER
    z = EARTH.gas_constant * (temperature - t) / POWER
    return era5_layout(HECTOPASCALS, lat, lon, t=t, u=u * _shear(levels), v=v * _shear(levels), z=z)


def in_units(dataset, name, units, factor=1.0, offset=0.0):
    """With no other attribute."""
    old = dataset[name]
    return dataset.assign({name: (old.dims, old.values * factor + offset, {"units": units})})


def renamed(dataset, names, height="gpm", level="Pa"):
    """With other names for t, u, v, z and the four axes, and heights in place of geopotentials."""
    dataset = in_units(dataset.drop_vars(["number", "expver"]), "z", height, 1 / EARTH.gravity)
    dataset = in_units(dataset, "pressure_level", level, 100 if level == "Pa" else 1)
    for name in "uv":
        dataset = in_units(dataset, name, "m/s")
    old = "t u v z valid_time pressure_level latitude longitude".split()
    return in_units(dataset, "t", "degK").rename(dict(zip(old, names.split())))


def packed(dataset):
    for data in dataset.values():
        least, spread = float(data.min()), float(data.max() - data.min())
        data.encoding.update(
            dtype="i2",
            scale_factor=spread / 65532,
            add_offset=least + spread / 2,
            _FillValue=-32767,
        )
    return dataset


def several_times(dataset, at=1):
    """Only the record `at` is the known atmosphere."""
    records = [
        dataset.assign(u=dataset.u.copy(data=dataset.u + 5 * (index - at))).assign_coords(
            valid_time=[time]
        )
        for index, time in enumerate(TIMES)
    ]
    return xr.concat(records, "valid_time")


def masked(dataset):
    """Ground that reaches 700 hPa."""
    lon, lat = dataset.longitude, dataset.latitude
    ground = 1010 - 305 * np.exp(-(((lon - 90) / 40) ** 2) - ((lat - 30) / 25) ** 2)
    return dataset.where(dataset.pressure_level <= ground)


def write(folder, files, engine="scipy"):
    """One dataset or several, in a new folder."""
    folder.mkdir()
    files = [files] if isinstance(files, xr.Dataset) else files
    for index, dataset in enumerate(files):
        dataset.to_netcdf(folder / f"{index}.nc", engine=engine)
    return folder if len(files) > 1 else folder / "0.nc"


#: The bounds of 20 hybrid layers from the top down, at the pressures A + B × the surface's.
_ETA = np.linspace(0.08, 1, 21)
HALF_B = np.maximum(_ETA - 0.2, 0) ** 1.3 / 0.8**1.3
HALF_A = 1e5 * (_ETA - HALF_B)
A, B = ((half[1:] + half[:-1]) / 2 for half in (HALF_A, HALF_B))


def surface(degrees=7.5, mountain=3000):
    """The ground's geopotential `phis` under `weather`, and the pressure `ps` on it."""
    file = era5(degrees)[["latitude", "longitude"]].drop_vars("number")
    lon, lat = np.radians(file.longitude.values), np.radians(file.latitude.values)[:, None]
    height = mountain * np.exp(4 * (0.87 * np.cos(lat) * np.sin(lon) + 0.49 * np.sin(lat) - 1))
    axes = "latitude", "longitude"
    file["phis"] = axes, EARTH.geopotential(height), {"units": "m2 s-2"}
    file["ps"] = axes, weather(lon, lat, height).pressure, {"units": "Pa"}
    return file


def on_model_levels(a=A, b=B, mountain=3000):
    """`weather` with heights, on levels `lev` that are numbered from the top and have no label."""
    file = surface(mountain=mountain).assign_coords(lev=np.arange(len(b)) + 1)
    lon, lat = np.radians(file.longitude.values), np.radians(file.latitude.values)[:, None]
    pressure, temperature, u, v = _sea_level(lon, lat)
    levels = a[:, None, None] + b[:, None, None] * file.ps.values
    t = temperature * (levels / pressure) ** POWER
    axes = "lev", "latitude", "longitude"
    return file.assign(
        t=(axes, t, {"units": "K"}),
        u=(axes, u * _shear(levels), {"units": "m/s"}),
        v=(axes, v * _shear(levels), {"units": "m/s"}),
        z=(axes, EARTH.gas_constant * (temperature - t) / POWER, {"units": "m2 s-2"}),
    )


def grib(data, name, edition=2, **keys):
    """The messages of a map, or of one on each level, in the order in which its points lie."""
    if data.ndim > 2:
        along = data.dims[0]
        return b"".join(
            grib(
                each, name, edition, **keys, **{"level": int(each[along])} if data.ndim == 3 else {}
            )
            for each in data
        )
    lon, lat = data.longitude.values, data.latitude.values
    message = eccodes.codes_grib_new_from_samples(f"regular_ll_pl_grib{edition}")
    keys = {
        "Ni": lon.size,
        "Nj": lat.size,
        "iScansNegatively": int(lon[1] < lon[0]),
        "jScansPositively": int(lat[1] > lat[0]),
        "jPointsAreConsecutive": int(data.dims[0] == "longitude"),
        "longitudeOfFirstGridPointInDegrees": float(lon[0]),
        "longitudeOfLastGridPointInDegrees": float(lon[-1]),
        "latitudeOfFirstGridPointInDegrees": float(lat[0]),
        "latitudeOfLastGridPointInDegrees": float(lat[-1]),
        "iDirectionIncrementInDegrees": abs(float(lon[1] - lon[0])),
        "jDirectionIncrementInDegrees": abs(float(lat[1] - lat[0])),
        "dataDate": 20200101,
        "dataTime": 0,
        "shortName": name,
        "bitsPerValue": 24,
        "bitmapPresent": int(data.isnull().any()),
        "missingValue": 1e9,
    } | keys
    if "pv" in keys:
        eccodes.codes_set(message, "PVPresent", 1)
        eccodes.codes_set_array(message, "pv", keys.pop("pv"))
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, data.fillna(1e9).values.ravel().astype(float))
    content = eccodes.codes_get_message(message)
    eccodes.codes_release(message)
    return content


def as_grib(dataset, edition=2, **keys):
    return b"".join(grib(dataset[name], name, edition, **keys) for name in dataset)
