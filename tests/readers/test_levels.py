"""Hybrid and sigma levels, and heights that are worked out from the surface pressure."""

import numpy as np
import pytest
from weather_files import (
    EARTH,
    HALF_A,
    HALF_B,
    A,
    B,
    as_grib,
    era5,
    grib,
    in_units,
    on_model_levels,
    surface,
    weather,
    write,
)

from dyncore import InputError, read_atmosphere

_generator = np.random.default_rng(2)
LON, LAT = _generator.uniform(-4, 7, (300, 1)), _generator.uniform(-1.57, 1.57, (300, 1))
Z = np.linspace(0, 12e3, 13)
SIGMA = np.linspace(0.1, 0.99, 20)
HYBRID = "atmosphere_hybrid_sigma_pressure_coordinate"


def assert_is_the_weather(path, **options):
    found, exact = read_atmosphere(path, **options)(LON, LAT, Z), weather(LON, LAT, Z)
    np.testing.assert_allclose(found.pressure, exact.pressure, atol=10)
    np.testing.assert_allclose(found.temperature, exact.temperature, atol=0.05)
    np.testing.assert_allclose(found.u[:, 4:], exact.u[:, 4:], atol=0.2)  # above the mountain
    return found


def labelled(file, values=None, **labels):
    return file.assign_coords(lev=("lev", file.lev.values if values is None else values, labels))


def cmip():
    file = on_model_levels().drop_vars("z").assign(ap=("lev", A, {"units": "Pa"}), b=("lev", B))
    terms = "ap: ap b: b ps: ps"
    return labelled(file, A / 1e5 + B, standard_name=HYBRID, formula_terms=terms)


def cam():
    file = on_model_levels().assign(hyam=("lev", A / 1e5), hybm=("lev", B))
    file["P0"] = (), 1e5, {"units": "Pa"}
    return labelled(file, A / 100 + 1e3 * B, units="hPa", long_name="hybrid level at midpoints")


def cdo():
    """Some of the IFS's levels, with the table of all, and its surface on the first."""
    file = on_model_levels().drop_vars("z").isel(lev=slice(1, None))
    file = file.assign(hyam=("nhym", A, {"units": "Pa"}), hybm=("nhym", B))
    file = labelled(file, long_name="hybrid level", formula_terms="ap: hyam b: hybm ps: aps")
    first = file[["phis", "ps"]].expand_dims(lev=[1]).rename(phis="z", ps="lnsp")
    first["lnsp"] = np.log(first.lnsp).drop_attrs(deep=False)
    return [file.drop_vars(["phis", "ps"]), labelled(first, long_name="hybrid level")]


def isca():
    """Its levels lie where Simmons and Burridge put them, a little above the middles."""
    half = np.linspace(0, 1, 21)
    sigma = np.exp(np.diff(half * np.log(half.clip(1e-30))) / np.diff(half) - 1)
    file = on_model_levels(0 * sigma, sigma).assign(pk=("phalf", 0 * half), bk=("phalf", half))
    file = labelled(file, 1000 * sigma, units="hPa", long_name="approx full pressure level")
    return file.rename(lev="pfull").drop_vars("phis")


def sigma(top=0.0):
    file = on_model_levels(top * (1 - SIGMA), SIGMA).drop_vars("z")
    file["lid"] = (), top / 100, {"units": "hPa"}
    terms = {"formula_terms": "sigma: lev ps: ps ptop: lid"} if top else {}
    return labelled(file, SIGMA, standard_name="atmosphere_sigma_coordinate", **terms)


def without_heights(is_masked=False):
    air = era5().drop_vars("z")
    return [air.where(100 * air.pressure_level < surface().ps) if is_masked else air, surface()]


def ground_on_a_level():
    air, ground = without_heights()
    ground["phis"] = ground.phis.expand_dims(lev=1)
    return [air, labelled(ground, [0.0], units="millibar")]


LAYOUTS = {
    "the ground on a level of 0 hPa": ground_on_a_level,
    "CMIP": cmip,
    "CMIP from the ground up": lambda: cmip().isel(lev=slice(None, None, -1)),
    "CAM": cam,
    "CAM without heights": lambda: cam().drop_vars("z"),
    "CAM's initial file": lambda: cam().drop_vars("z").transpose("latitude", "lev", "longitude"),
    "CDO": cdo,
    "Isca": isca,
    "Isca from the ground up": lambda: isca().sortby("pfull", ascending=False),
    "sigma": sigma,
    "sigma under a lid": lambda: sigma(2000.0),
    "pressure levels": without_heights,
    "masked pressure levels": lambda: without_heights(is_masked=True),
}


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_known_weather(tmp_path, layout):
    assert_is_the_weather(write(tmp_path / "files", LAYOUTS[layout]()))


@pytest.mark.parametrize("edition", [1, 2])
def test_the_ifs_on_its_own_levels_in_grib(tmp_path, edition):
    file, keys = on_model_levels(), {"typeOfLevel": "hybrid", "pv": np.r_[HALF_A, HALF_B]}
    content = as_grib(file[["t", "u", "v"]], edition, **keys)
    for name, data in ("z", file.phis), ("lnsp", np.log(file.ps)):
        content += grib(data, name, edition, **keys, level=1)
    (path := tmp_path / "levels.grib").write_bytes(content)
    assert_is_the_weather(path)
    assert read_atmosphere(path).ground == (path, "z")


@pytest.mark.parametrize("edition", [1, 2])
def test_sigma_levels_in_grib(tmp_path, edition):
    levels = np.arange(1200, 10000, 450)
    file = on_model_levels(0.0 * levels, levels / 1e4)
    content = grib(file.ps, "sp", edition, typeOfLevel="surface")
    for index, level in enumerate(levels.tolist()):
        keys = {"scaleFactorOfFirstFixedSurface": 4, "scaledValueOfFirstFixedSurface": level}
        keys = keys if edition == 2 else {"level": level}
        maps = file[["t", "u", "v", "z"]].isel(lev=index)
        content += as_grib(maps, edition, typeOfLevel="sigma", **keys)
    (path := tmp_path / "levels.grib").write_bytes(content)
    assert_is_the_weather(path)


@pytest.mark.parametrize("is_moist", [False, True])
def test_heights_are_worked_out_with_the_weight_of_the_vapour(tmp_path, is_moist):
    file = cmip()
    q = 0.015 * ((file.ap + file.b * file.ps) / 1e5) ** 3
    file["q"] = q.drop_attrs(deep=False)
    file["t"] = (file.t / (1 + (461.5 / EARTH.gas_constant - 1) * q)).assign_attrs(units="K")
    found = read_atmosphere(write(tmp_path / "files", file), humidity=is_moist)(LON, LAT, Z)
    assert (found.vapour is not None) == is_moist
    exact = weather(LON, LAT, Z).pressure  # the true temperature would miss it by 150 Pa
    np.testing.assert_allclose(found.pressure[:, 3:], exact[:, 3:], atol=10)


def test_ground_that_is_not_given_is_flat_if_the_pressure_allows(tmp_path):
    files = [era5().drop_vars("z"), surface(mountain=0)[["ps"]]]
    with pytest.warns(UserWarning, match="no heights and no ground, which is taken to be flat"):
        assert_is_the_weather(write(tmp_path / "files", files))


REFUSED = {
    "own levels .lev., and the file does not give": lambda: cmip().drop_vars("ap"),
    "t is on a model's own levels": on_model_levels,
    "own levels .lev.": lambda: labelled(
        cmip(), standard_name="atmosphere_hybrid_height_coordinate", formula_terms="a: ap b: b"
    ),
    "own levels, but it has no surface_pressure": lambda: cam().drop_vars("ps"),
    "from the ground, but it has no ground": lambda: cmip().drop_vars("phis"),
    "surface pressure is about .* hPa.*surface_pressure:UNIT": lambda: in_units(cam(), "ps", "hPa"),
    "surface pressure has missing": lambda: cam().assign(ps=cam().ps.where(cam().ps > 8e4)),
    "t and ps are on different grids": lambda: [cam().drop_vars("ps"), surface(10)],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read_atmosphere(write(tmp_path / "files", REFUSED[message]()))


@pytest.mark.parametrize("key", ["ground", "surface_pressure"])
def test_a_misspelt_surface_is_refused_even_where_heights_do_not_need_it(tmp_path, key):
    with pytest.raises(InputError, match=f"no {key} called oops at the surface"):
        read_atmosphere(write(tmp_path / "files", [era5(), surface()]), variables={key: "oops"})


def test_fields_on_pressure_levels_do_not_hide_those_on_the_temperatures_levels(tmp_path):
    files = [cmip(), era5()[["u", "v"]]]
    for file in files:
        file["q"] = file.u.dims, np.full(file.u.shape, 1e-6), {"units": "kg/kg"}
    assert assert_is_the_weather(write(tmp_path / "files", files), humidity=None).vapour.any()
