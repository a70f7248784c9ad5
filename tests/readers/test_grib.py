"""GRIB 1 and 2 give what NetCDF gives."""

import numpy as np
import pytest
from weather_files import EARTH, as_grib, era5, grib, masked, surface, write

from dyncore import InputError, read_atmosphere, read_orography

_generator = np.random.default_rng(0)
POINTS = [_generator.uniform(*ends, 400) for ends in ((-4, 7), (-1.57, 1.57), (-300, 25e3))]


def state(path, **options):
    air = read_atmosphere(path, **options)(*POINTS)
    return np.array([air.pressure / 100, air.temperature, air.u, air.v])


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return state(write(tmp_path_factory.mktemp("plain") / "era5", era5()))


def with_both_winds_in_one_message(dataset):
    """As NCEP packs them: v's sections 4 to 7 follow u's."""
    content = as_grib(dataset[["t", "z"]])
    for u, v in zip(dataset.u[0], dataset.v[0]):
        first, second = (grib(each, each.name, level=int(each.pressure_level)) for each in (u, v))
        start = 16
        while second[start + 4] != 4:
            start += int.from_bytes(second[start : start + 4])
        body = first[16:-4] + second[start:]
        content += first[:8] + (len(body) + 16).to_bytes(8) + body
    return content


def among_others(dataset):
    ground = dataset.t[0, 0]
    return (
        grib(ground, "t", typeOfLevel="surface")
        + grib(ground, "t", typeOfLevel="tropopause")
        + grib(ground, "u", typeOfLevel="sigma")
        + grib(ground[::2, ::2], "sp", typeOfLevel="surface")
        + as_grib(dataset)
    )


SAME = {
    "edition 1": lambda d: as_grib(d, 1),
    "edition 2": as_grib,
    "from the south": lambda d: as_grib(d.sortby("latitude")),
    "from the date line": lambda d: as_grib(d.roll(longitude=24, roll_coords=True)),
    "masked": lambda d: as_grib(masked(d)),
    "after a heading": lambda d: b"HTRK50 KWBC 010000\r\r\n" + as_grib(d),
    "both winds in one message": with_both_winds_in_one_message,
    "among others": among_others,
    "beside a forecast for that time": lambda d: (
        as_grib(d) + grib(d.u + 5, "u", dataDate=20191231, step=24)
    ),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("variant", SAME)
def test_every_layout_gives_the_same_state_and_nothing_is_written(tmp_path, expected, variant):
    (path := tmp_path / "gfs.f000").write_bytes(SAME[variant](era5()))
    np.testing.assert_allclose(state(tmp_path), expected, atol=1e-3, rtol=0)
    assert list(tmp_path.iterdir()) == [path]


def test_a_record_is_chosen_by_the_time_for_which_it_holds(tmp_path, expected):
    (path := tmp_path / "air.grib").write_bytes(as_grib(era5() * 1.01) + as_grib(era5(), step=6))
    np.testing.assert_allclose(state(path, time="2020-01-01T06"), expected, atol=1e-3, rtol=0)
    assert read_atmosphere(path, time=1).time == "2020-01-01T06:00"


def test_levels_in_pascals_join_those_in_hectopascals(tmp_path):
    dataset = era5().assign_coords(pressure_level=[1000, 925, 850, 700, 500, 400, 300, 200, 0.4])
    dataset.z[0, -1] = dataset.z[0, -2] + 287.05 * 200 * np.log(500)
    top = as_grib(
        dataset.isel(valid_time=0, pressure_level=-1), typeOfLevel="isobaricInPa", level=40
    )
    (path := tmp_path / "air.grib").write_bytes(as_grib(dataset.drop_sel(pressure_level=0.4)) + top)
    np.testing.assert_allclose(state(path), state(write(tmp_path / "nc", dataset)), atol=1e-3)


@pytest.mark.parametrize("edition, name, factor", [(1, "z", 1), (2, "orog", 1 / EARTH.gravity)])
def test_the_ground_is_found_beside_the_air(tmp_path, edition, name, factor):
    ground = grib(factor * surface().phis, name, edition, typeOfLevel="surface")
    (path := tmp_path / "all.grib").write_bytes(as_grib(era5(), edition) + ground)
    exact = read_orography(write(tmp_path / "nc", surface()), "C6L6")(*POINTS[:2])
    assert read_atmosphere(path).ground == (path, name)
    for variable in None, name:
        found = read_orography(path, "C6L6", variable=variable)(*POINTS[:2])
        np.testing.assert_allclose(found, exact, atol=0.01)


@pytest.mark.parametrize(
    "content, message",
    [
        (lambda d: as_grib(d)[:-100], "cut short"),
        (lambda d: as_grib(d.sortby("longitude", ascending=False)), "from west to east"),
        (lambda d: as_grib(d.transpose(..., "latitude")), "row by row"),
        (lambda d: as_grib(d.drop_vars("v")), "no v "),
        (lambda d: as_grib(d.sel(longitude=slice(0, 90))), "regional"),
        (lambda d: as_grib(d, 1, number=1) + as_grib(d, 1, number=2), "2 values of number"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, content, message):
    (path := tmp_path / "air.grib").write_bytes(content(era5()))
    with pytest.raises(InputError, match=f"air.grib.*{message}"):
        read_atmosphere(path)
