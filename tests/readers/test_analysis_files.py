"""Analyses: every usual layout gives the same state, and bad files name the cause."""

import sys
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from weather_files import TIMES, era5, in_units, masked, packed, renamed, several_times, write

from dyncore import InputError, Planet, read_atmosphere
from dyncore.readers.analysis_files import analysis_dataset
from dyncore.readers.files import rank_and_size

_generator = np.random.default_rng(0)
POINTS = [_generator.uniform(*ends, 400) for ends in ((-4, 7), (-1.57, 1.57), (-300, 25e3))]
LEVEL = "pressure_level"


def state(path, **options):
    air = read_atmosphere(path, **options)(*POINTS)
    return np.array([air.pressure / 100, air.temperature, air.u, air.v])


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return state(write(tmp_path_factory.mktemp("plain") / "era5", era5(), "netcdf4"))


def old_era5(dataset):
    dataset = dataset.drop_vars(["number", "expver"]).isel({LEVEL: slice(None, None, -1)})
    dataset = dataset.rename({"valid_time": "time", LEVEL: "level"})
    levels = ("level", dataset.level.values.astype("i4"), {"units": "millibars"})
    return packed(dataset.assign_coords(level=levels))


def ncep(dataset):
    dataset = packed(renamed(dataset, "air uwnd vwnd hgt time level lat lon", "m", "millibar"))
    dataset.air.attrs["valid_range"] = np.float32([150, 350])
    times = ("time", [17698224.0], {"units": "hours since 1-1-1 00:00:0.0"})
    return [dataset[[name]].assign_coords(time=times) for name in dataset]


def thredds(dataset):
    names = "Temperature_isobaric u-component_of_wind_isobaric v-component_of_wind_isobaric"
    dataset = renamed(dataset, f"{names} Geopotential_height_isobaric time isobaric lat lon")
    temperature = dataset.Temperature_isobaric
    return dataset.assign(
        Temperature_isobaric=temperature.rename(isobaric="isobaric1")[:, ::-1],
        Temperature_surface=temperature[:, 0].drop_vars("isobaric"),
    ).assign_coords(reftime=TIMES[0] - np.timedelta64(6, "h"))


def wgrib2(dataset):
    dataset = renamed(dataset, "TMP UGRD VGRD HGT time level latitude longitude", "m", "mb")
    maps = {
        f"{name}_{level:g}mb": dataset[name].sel(level=level, drop=True)
        for name in dataset
        for level in dataset.level.values
    }
    return xr.Dataset(maps | {"HGT_surface": maps["HGT_850mb"]}).sortby("latitude")


def grads(dataset):
    dataset = renamed(dataset, "tmpprs ugrdprs vgrdprs hgtprs time lev lat lon", level="millibar")
    for data in dataset.values():
        unit = {"tmpprs": "k", "hgtprs": "gpm"}.get(data.name, "m/s")
        data.attrs = {"long_name": f"** (1000 975 950 .. 10) quantity [{unit}] "}
    return dataset


def ncl(dataset):
    names = " ".join(f"{name}_P0_L100_GLL0" for name in ("TMP", "UGRD", "VGRD", "HGT"))
    return renamed(dataset, f"{names} time lv_ISBL0 lat_0 lon_0").isel(time=0, drop=True)


def own_names(dataset):
    return dataset.rename(t="a", u="b", v="c", z="d")


SAME = {
    "ERA5 before 2024": old_era5,
    "NCEP": ncep,
    "GFS by THREDDS": thredds,
    "GFS by wgrib2": wgrib2,
    "GFS by GrADS": grads,
    "GFS by NCL": ncl,
    "GFS by cfgrib": lambda d: renamed(d, "t u v gh time isobaricInhPa y x", level="hPa").squeeze(),
    "CMIP": lambda d: renamed(masked(d), "ta ua va zg time plev lat lon", "m").sortby("lat"),
    "masked by an undeclared mark": lambda d: masked(d).fillna(1e15),
    "masked by -9999": lambda d: masked(d).fillna(-9999),
    "masked and packed": lambda d: packed(masked(d)),
    "standard names": own_names,
    "standard names against names": lambda d: d.rename(u="v", v="u", t="theta").assign(
        t=(2 * d.t).assign_attrs(units="K", standard_name="air_potential_temperature")
    ),
    "a coordinate's standard name handed on": lambda d: d.assign(
        t=d.t.assign_attrs(standard_name="air_pressure")
    ).assign_coords({LEVEL: d[LEVEL].assign_attrs(standard_name="air_pressure")}),
    "by start and lead time": lambda d: (
        d.rename(valid_time="time")
        .expand_dims("step", 1)
        .assign_coords(valid_time=(("time", "step"), TIMES[:1, None]))
    ),
    "from the date line": lambda d: d.assign_coords(
        longitude=(d.longitude + 180) % 360 - 180
    ).sortby("longitude"),
    "repeated meridian": lambda d: xr.concat(
        [d, d.isel(longitude=[0]).assign_coords(longitude=[360.0])], "longitude"
    ),
    "axes in reverse": lambda d: d.transpose(),
    "levels in no order": lambda d: d.isel({LEVEL: [3, 0, 8, 1, 5, 2, 7, 4, 6]}),
    "a file for each level": lambda d: [d.isel({LEVEL: level}) for level in range(9)],
    "files in different orders": lambda d: [d[["t", "u"]], d[["v", "z"]].sortby("latitude")],
    "Celsius and knots": lambda d: in_units(
        in_units(d, "t", "degrees_C", 1, -273.15), "u", "kt", 3600 / 1852
    ),
    "beside the surface's fields": lambda d: d.assign(on_sigma_levels(3000, {})[["ps", "phis"]]),
    "beside a surface file": lambda d: [d, d[["z"]].isel({LEVEL: 0}, drop=True)],
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("variant", SAME)
def test_every_layout_gives_the_same_state(tmp_path, expected, variant):
    engine = "netcdf4" if variant in ("CMIP", "GFS by cfgrib", "axes in reverse") else "scipy"
    found = state(write(tmp_path / "files", SAME[variant](era5()), engine))
    is_packed = "packed" in variant or variant in ("NCEP", "ERA5 before 2024")
    # In hPa, K and m/s. Half a step of the packed geopotential is 0.015 hPa.
    np.testing.assert_allclose(found, expected, atol=0.03 if is_packed else 5e-4, rtol=0)


def test_a_time_is_chosen_by_number_or_date(tmp_path, expected):
    dataset = several_times(era5())
    path = write(tmp_path / "one", dataset)
    dates = ("2020-01-01T06", "2020-01-01 06:00", "2020010106", "2020-01-01T07:00+01:00", TIMES[1])
    dates += ("2020/1/1 6:00", "1 Jan 2020 06Z")
    for time in 1, -2, np.int64(1), " 1", datetime(2020, 1, 1, 6, tzinfo=UTC), *dates:
        np.testing.assert_array_equal(state(path, time=time), expected)
    with pytest.warns(UserWarning, match="first of its 3 times is taken, 2020-01-01T00:00"):
        assert np.median(state(path)[2] - expected[2]) == pytest.approx(-5, abs=0.01)
    for time in 3, "2020-01-02", "noon", "01/01/2020", 0.5:
        with pytest.raises(InputError, match="no time.* from 2020-01-01T00:00 to 2020-01-01T12:00"):
            state(path, time=time)

    parts = [dataset[["t", "z"]], dataset[["u", "v"]].isel(valid_time=[1])]
    folder = write(tmp_path / "parts", parts)
    for paths in folder / "*.nc", [folder / "1.nc", str(folder / "0.nc")]:
        np.testing.assert_array_equal(state(paths), expected)


@pytest.mark.parametrize(
    "dates, units",
    [
        ([20191231, 20200101, 20200102], "1"),
        ([2019123118, 2020010100, 2020010106], ""),
        ([20191231.75, 20200101.0, 20200101.25], "day as %Y%m%d.%f"),
    ],
)
def test_dates_may_be_written_as_numbers(tmp_path, expected, dates, units):
    dataset = several_times(era5()).drop_vars("expver").rename(valid_time="date")
    dataset = dataset.assign_coords(date=("date", dates, {"units": units}))
    path = write(tmp_path / "one", dataset, "netcdf4")
    np.testing.assert_array_equal(state(path, time="2020-01-01"), expected)
    parts = [dataset[["t", "z"]].isel(date=[0]), dataset[["u", "v"]].isel(date=[2])]
    with pytest.raises(InputError, match="no time in common"):
        state(write(tmp_path / "parts", parts, "netcdf4"))


@pytest.mark.parametrize(
    "labels, time, calendar",
    [
        ({"units": "days since 0001-02-01", "calendar": "360_day"}, "0001-02-30T00:00", "360_day"),
        ({"units": "days since 2020-01-01"}, "2020-01-30T00:00", "standard"),
        ({"units": "months since Jan 1979"}, None, "standard"),
    ],
)
def test_the_start_has_its_date_and_calendar(tmp_path, labels, time, calendar):
    dataset = era5().assign_coords(valid_time=("valid_time", [29.0], labels))
    start = read_atmosphere(write(tmp_path / "files", dataset), time=time and time[:10])
    assert (start.time, start.calendar) == (time, calendar)


def test_an_analysis_as_a_dataset_has_the_times_asked_for_in_si_units(tmp_path):
    dataset = several_times(era5())
    parts = [in_units(dataset[["t"]], "t", "degC", 1, -273.15), dataset[["u"]]]
    folder = write(tmp_path / "files", [*parts, dataset[["z"]].sel({LEVEL: [500]})])
    found = analysis_dataset(folder, [*TIMES[1:], np.datetime64("2021-01-01")])
    assert set(found) == {"temperature", "u", "geopotential_height"}
    assert found.u.attrs == {"standard_name": "eastward_wind", "units": "m s-1"}
    np.testing.assert_array_equal(found.time, TIMES[1:])
    exact = dataset.isel(valid_time=[1, 2]).sel({LEVEL: 500}).sortby("latitude")
    for name, values in zip(found, (exact.t, exact.u, exact.z / 9.80665)):
        np.testing.assert_allclose(found[name].sel({LEVEL: 5e4}), values, rtol=1e-6)
    assert not analysis_dataset(folder, [np.datetime64("2021-01-01")]).time.size
    with pytest.raises(InputError, match="have dates"):
        analysis_dataset(write(tmp_path / "undated", era5().isel(valid_time=0, drop=True)), TIMES)


@pytest.mark.parametrize("unit, factor", [("hPa", 1), ("Pa", 100)])
def test_levels_without_units_are_known_by_their_values(tmp_path, expected, unit, factor):
    dataset = era5().assign_coords({LEVEL: era5()[LEVEL].values * factor})
    with pytest.warns(UserWarning, match=f"no units, and by its values is read as {unit}"):
        np.testing.assert_array_equal(state(write(tmp_path / "files", dataset)), expected)


def test_the_wind_may_be_missing_at_the_poles(tmp_path, expected):
    dataset = era5()
    dataset.update(dataset[["u", "v"]].where(abs(dataset.latitude) < 90))
    np.testing.assert_allclose(state(write(tmp_path / "files", dataset)), expected, atol=0.02)


def test_a_declared_mark_for_gaps_is_the_only_one(tmp_path):
    dataset = era5()
    dataset["z"][:] += -999 - dataset.z.sel({LEVEL: 1000})
    dataset.z.encoding["_FillValue"] = 1e20
    dataset["t"][0, 0] += 5  # extrapolation from above would not find that
    air = read_atmosphere(write(tmp_path / "files", dataset))(0, 0, -999 / 9.80665)
    assert air.temperature == pytest.approx(dataset.t[0, 0].sel(latitude=0)[0].item(), abs=0.01)


def with_values(dataset, name, value, levels):
    dataset[name].loc[{"latitude": 15, "longitude": 30, LEVEL: levels}] = value
    return dataset


REFUSED = {
    "regional.*longitudes from 0 to 90": lambda d: d.sel(longitude=slice(0, 90)),
    "regional.*latitudes run from 0 to 90": lambda d: d.sel(latitude=slice(90, 0)),
    "no v .* Its variables: .*t, u, z.*analysis_variables=v:NAME": lambda d: d.drop_vars("v"),
    "no height .*geopotential": lambda d: d.drop_vars("z"),
    "no temperature .* on pressure levels": lambda d: d.isel({LEVEL: 0}, drop=True),
    "valid_range of t is 'n/a', not a": lambda d: d.assign(t=d.t.assign_attrs(valid_range="n/a")),
    "t and ta could each be": lambda d: d.assign(ta=d.t),
    "t has no units.*analysis_units=temperature:UNIT": lambda d: in_units(d, "t", ""),
    "z has the unclear units 'pa'": lambda d: in_units(d, "z", "Pa"),
    "pressure_level has no units.*level:UNIT": lambda d: in_units(d, LEVEL, "1"),
    "lowest level is at 10 hPa.*units": lambda d: in_units(d, LEVEL, "Pa"),
    "9.8.? times as far apart.*units": lambda d: in_units(d, "z", "m"),
    "0.102 times as far apart": lambda d: in_units(d, "z", "m2/s2", 1 / 9.80665),
    "temperature is -.* K, so its units": lambda d: in_units(d, "t", "K", 1, -273.15),
    "model's own levels": lambda d: d.assign_coords(
        {LEVEL: d[LEVEL].assign_attrs(long_name="hybrid level at midpoints")}
    ),
    "2 pressure levels in common": lambda d: d.isel({LEVEL: [0, 4]}),
    "2 values of member": lambda d: d.expand_dims(member=2),
    "wind is missing between .* latitude 15, longitude 30": lambda d: with_values(
        d, "v", np.nan, 500
    ),
    "height is missing far above": lambda d: with_values(d, "t", np.nan, slice(None)),
    "height does not rise": lambda d: with_values(d, "z", 0, 500),
    "no time in common": lambda d: [
        d[["t", "u", "v"]],
        d[["z"]].assign_coords(valid_time=TIMES[1:2]),
    ],
    "different grids": lambda d: [d[["t", "u", "v"]], era5(10)[["z"]]],
    "temperature twice on one level, in 0.nc and 1.nc": lambda d: [d, d],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, message):
    with pytest.raises(InputError, match=f"analysis file .*files.*{message}"):
        read_atmosphere(write(tmp_path / "files", REFUSED[message](era5())))


def on_sigma_levels(mountain, labels):
    """Isothermal air on levels at shares of the surface pressure, which are labelled in hPa."""
    file, scale = era5(), 287.05 * 280
    lon, lat = np.radians(file.longitude), np.radians(file.latitude)
    ground = 9.80665 * mountain * np.exp(-((lat - 0.5) ** 2 + (lon - 1.5) ** 2) / 0.2)
    pressure = (1e5 + 300 * np.cos(lat) * np.sin(lon) * (mountain == 0)) * np.exp(-ground / scale)
    file["t"][:], file["z"][:] = 280, 0 * file.z + ground - scale * np.log(file[LEVEL] / 1010)
    file[LEVEL].attrs.update(labels)
    return file.assign(
        phis=ground.assign_attrs(units="m2/s2"), ps=pressure.assign_attrs(units="Pa")
    )


@pytest.mark.parametrize(
    "mountain, labels, dropped",
    [
        (0, {"long_name": "approx full pressure level"}, ["ps", "phis"]),
        (0, {"units": "layer"}, ["ps", "phis"]),
        (0, {}, []),
        (500, {}, ["ps"]),
        (500, {}, ["phis"]),
        (3000, {}, ["ps", "phis"]),
    ],
)
def test_a_models_levels_are_not_taken_for_pressures(tmp_path, mountain, labels, dropped):
    path = write(tmp_path / "files", on_sigma_levels(mountain, labels).drop_vars(dropped))
    with pytest.raises(InputError, match="model's own levels"):
        read_atmosphere(path)


def test_options_settle_what_the_file_leaves_unclear(tmp_path, expected):
    path = write(tmp_path / "files", own_names(era5()).drop_attrs())
    variables = {"temperature": "a", "u": "b", "v": "c", "height": "d"}
    units = {"temperature": "K", "u": "m/s", "v": "m s-1", "height": "J/kg", "level": "hPa"}
    np.testing.assert_array_equal(state(path, variables=variables, units=units), expected)
    for message, options in {
        "no key 'temp'; did you mean temperature": {"variables": {"temp": "a"}},
        "units must be a dictionary": {"units": "m"},
        "no temperature called T ": {"variables": variables | {"temperature": "T"}, "units": units},
        "planet must be": {"planet": "Earth"},
        "gas with the constant 190": {
            "variables": variables,
            "units": units,
            "planet": Planet(gas_constant=190),
        },
    }.items():
        with pytest.raises(InputError, match=message):
            read_atmosphere(path, **options)
    for message, paths in {
        "No such file": tmp_path / "x.nc",
        "no NetCDF": tmp_path,
        "one": [],
    }.items():
        with pytest.raises(InputError, match=message):
            read_atmosphere(paths)


def test_levels_that_are_left_out_or_absent_are_remarked_on(tmp_path):
    dataset = era5()
    parts = [dataset[["t", "u", "v"]], dataset[["z"]].isel({LEVEL: slice(3, None)})]
    with pytest.warns(UserWarning, match="850, 925, 1000 hPa lack|lowest level is at 700") as told:
        read_atmosphere(write(tmp_path / "files", parts))
    assert len(told) == 2


def test_mpi_tells_the_rank_whatever_launched_the_job(monkeypatch):
    world = SimpleNamespace(rank=2, size=5)
    mpi = SimpleNamespace(Is_initialized=lambda: True, Is_finalized=lambda: False, COMM_WORLD=world)
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", mpi)
    assert rank_and_size() == (2, 5)


def test_an_analysis_as_a_dataset_has_one_grid_and_some_field(tmp_path):
    dataset = era5()
    rounded = dataset[["u"]].assign_coords(longitude=dataset.longitude + 1e-5)
    found = analysis_dataset(write(tmp_path / "rounded", [dataset[["t"]], rounded]), TIMES)
    assert found.lon.size == 48 and found.to_dataarray().notnull().all()
    with pytest.raises(InputError, match="t and u are on different grids"):
        analysis_dataset(write(tmp_path / "two", [dataset[["t"]], era5(10)[["u"]]]), TIMES)
    with pytest.raises(InputError, match="no temperature .* Its variables: .*TT"):
        analysis_dataset(write(tmp_path / "odd", dataset[["t"]].rename(t="TT").drop_attrs()), TIMES)


def test_a_low_top_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="top level is at 300 hPa; all above is extrapolated"):
        read_atmosphere(write(tmp_path / "files", era5().sel({LEVEL: slice(1000, 300)})))
