"""Stream functions, eddy fluxes, spectra, Hovmöller diagrams and differences, against formulae."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy.special import lpmv
from synthetic_run import RADIUS, SCALE_HEIGHT, TOP, areas, centres, fields, pattern, write_run

from dyncore.__main__ import main
from dyncore.figures import EddyFlux, Hovmoller, Map, Section, Spectrum, Streamfunction, ZonalMean
from dyncore.post import (
    difference,
    eddy_flux,
    hovmoller,
    kinetic_energy_spectrum,
    streamfunction,
    zonal_mean,
)
from dyncore.post.differences import open_pair
from dyncore.post.plotting import content
from dyncore.settings.errors import InputError


def shown(source, panel, minus_run=None):
    with open_pair(source, minus_run) as (ours, theirs):
        return content(ours, panel, theirs)


def height_of(pressure):
    return -SCALE_HEIGHT * np.log(pressure / 1e5)


def cells(lat, z):
    """A stream function in kg/s, with a cell in each hemisphere and one across the equator."""
    return 1e9 * np.cos(lat) ** 2 * (0.3 + np.sin(2 * lat)) * np.sin(np.pi * z / TOP)


@pytest.mark.parametrize("n", [11, 16])
def test_the_stream_function_of_an_analytic_overturning(n):
    dataset = fields(n, layers=20, days=[0], mountain=0)
    lon, lat = centres(n)
    z = dataset.layer_height.values
    slope = (cells(lat, z + 1) - cells(lat, z - 1)) / 2
    circle = 2 * np.pi * (RADIUS + z) * np.maximum(np.cos(lat), 1e-9)
    dataset["v"] += -slope / circle / dataset.density.values + np.cos(lat) ** 2 * np.cos(3 * lon)

    found = streamfunction(dataset)
    assert found.dims == ("time", "level", "lat") and found.units == "kg s-1"
    exact = cells(np.radians(found.lat), found.level_height)
    assert abs(found - exact).max() < 0.004 * exact.max()  # 0.001
    found = streamfunction(dataset, time=0, degrees=5, pressures=[90000, "500hPa", 30000])
    exact = cells(np.radians(found.lat), height_of(found.pressure_level))
    assert abs(found - exact).max() < 0.01 * exact.max()  # 0.003
    picture = shown(dataset, Streamfunction(vertical="pressure", units="1e9 kg/s"))
    exact = cells(np.radians(picture.x), height_of(100 * picture.y)) / 1e9
    assert np.abs(picture.values - exact).max() < 0.01 and picture.units == "10⁹ kg s⁻¹"


@pytest.fixture(scope="module")
def waves():
    """A travelling and a standing wave on zonal means, and their time means."""
    dataset = fields(12, days=range(4), mountain=0)
    lon, lat = np.radians(dataset.lon), np.radians(dataset.lat)
    phase, size = 2 * lon - np.pi / 2 * dataset.time / 86400, np.cos(lat) ** 3
    dataset["u"] = 0 * dataset.u + 30 * size + size * (4 * np.cos(phase) + 2 * np.cos(3 * lon))
    dataset["v"] = 0 * dataset.v + size + size * (3 * np.cos(phase + 1) - 5 * np.cos(3 * lon))
    dataset["theta"] = 0 * dataset.theta + 300 + dataset.level + size * np.cos(phase)
    dataset["density"] = 0 * dataset.density + 1 + 0.1 * size * np.cos(phase)
    for name, units in ("u", "m s-1"), ("v", "m s-1"), ("theta", "K"):
        dataset[name].attrs["units"] = units
    products = {"v_u": dataset.u * dataset.v, "density_v": dataset.density * dataset.v}
    means = dataset.assign(products).mean("time", keep_attrs=True)
    return dataset, means.assign_attrs(averaged_from=-86400.0, averaged_to=3 * 86400.0)


@pytest.mark.parametrize(
    ("part", "size"),
    [("transient", 6 * np.cos(1)), ("stationary", -5), ("total", 6 * np.cos(1) - 5)],
)
def test_eddy_fluxes_from_records_and_from_means_of_products(waves, part, size):
    found, from_means = (eddy_flux(each, "u", "v", part=part) for each in waves)
    assert found.dims == ("layer", "lat") and found.units == "m2 s-2"
    assert abs(found - size * np.cos(np.radians(found.lat)) ** 6).max() < 0.01
    xr.testing.assert_allclose(found, from_means, atol=1e-11)
    picture = shown(waves[1], EddyFlux("u", "v", part=part, vertical="log_pressure"))
    assert np.abs(picture.values - size * np.cos(np.radians(picture.x)) ** 6).max() < 0.01


def test_eddy_fluxes_of_levels_of_one_record_and_of_means_without_the_product(waves):
    records, means = waves
    shape = np.cos(np.radians(zonal_mean(records.u).lat)) ** 6
    assert abs(eddy_flux(records, "v", "theta") - 1.5 * np.cos(1) * shape).max() < 0.005
    assert abs(eddy_flux(records, "theta", "theta", time="1d") - 0.5 * shape).max() < 0.005
    assert not eddy_flux(records.isel(time=2), "u", "v", part="transient").any()
    with pytest.raises(InputError, match=r"mean_products=v\*theta"):
        eddy_flux(means, "v", "theta")


def test_a_mean_stream_function_holds_the_mass_that_eddies_carry(waves):
    records, means = waves
    expected = streamfunction(records).mean("time")
    for found in streamfunction(means), streamfunction(records, time="0d:"):
        np.testing.assert_allclose(found, expected, atol=1)
    with pytest.warns(UserWarning, match="density_v"):
        assert abs(streamfunction(means.drop_vars("density_v")) - expected).max() > 1e8


def test_zonal_means_at_pressures_over_a_mountain():
    dataset = fields(12)
    found = zonal_mean(dataset, 5, pressures=[60000, 40000])
    lat, z = np.radians(found.lat), height_of(found.pressure_level)
    for name in "temperature", "theta":
        assert abs(found[name][2] - (290 - 0.006 * z + 2 * np.sin(lat) ** 3)).max() < 0.01
    below = zonal_mean(dataset.assign(theta=0 * dataset.theta + 7), pressures=95000).theta
    np.testing.assert_allclose(below, 7)
    with pytest.raises(InputError, match="500 Pa lies outside"):
        zonal_mean(dataset, pressures=[500])
    picture = shown(dataset, ZonalMean("temperature", time=0, vertical="pressure"))
    aloft = picture.y < 650
    assert np.abs(picture.values - 290 + 0.006 * height_of(100 * picture.y))[aloft].max() < 0.01


def harmonic_wind(n, degree, order):
    """The gradient of a spherical harmonic, by central differences."""

    def harmonic(lon, lat):
        return lpmv(order, degree, np.sin(lat)) * np.cos(order * lon + 0.4)

    (lon, lat), step = centres(n), 1e-6
    east = (harmonic(lon + step, lat) - harmonic(lon - step, lat)) / np.cos(lat)
    north = harmonic(lon, lat + step) - harmonic(lon, lat - step)
    return np.array([east, north]) / np.hypot(east, north).max()


def mean_energy(u, v):
    n = round((u.size / 6) ** 0.5)
    return np.average((u**2 + v**2) / 2, weights=areas(n))


@pytest.mark.parametrize(("degree", "order"), [(1, 0), (1, 1), (4, 4), (9, 5), (16, 8), (21, 2)])
def test_one_harmonic_lands_on_its_wavenumber(degree, order):
    east, north = harmonic_wind(12, degree, order)
    for part, (u, v) in ("divergent", (east, north)), ("rotational", (-north, east)):
        wind = xr.Dataset({"u": ("face", u), "v": ("face", v)})
        total = kinetic_energy_spectrum(wind).sum()
        assert kinetic_energy_spectrum(wind, part=part).sel(wavenumber=degree) > 0.9999 * total
        assert total == pytest.approx(mean_energy(u, v), rel=0.01)


def test_the_spectrum_sums_to_the_mean_energy_and_a_mean_is_that_of_the_spectra(waves, tmp_path):
    records, means = waves
    found = kinetic_energy_spectrum(records.isel(layer=[0, 3]))
    assert found.dims == ("time", "layer", "wavenumber") and found.wavenumber[-1] == 23
    expected = mean_energy(records.u.values[1, 0], records.v.values[1, 0])
    assert found[1, 0].sum() == pytest.approx(expected, rel=2e-3)
    records.to_netcdf(tmp_path / "fields.nc")
    means.to_netcdf(tmp_path / "means.nc")
    picture = shown(tmp_path, Spectrum(time="mean", pressure=50000))
    np.testing.assert_allclose(picture.curves["total"], found[:, 0].mean("time"), atol=1e-5)
    assert picture.title == "Kinetic energy at 500 hPa, mean of days 0–3"
    assert kinetic_energy_spectrum(fields(6), time=0, height=500).isnull().all()
    assert not kinetic_energy_spectrum(0 * fields(3), layer=0).any()


def test_hovmoller_diagrams():
    dataset, days = fields(16, days=range(5)), np.arange(1, 4)[:, None]
    where = {"height": 5e3, "time": "1d:3d", "minus": "initial"}
    found = hovmoller(dataset, "theta", latitude="30S", **where)
    assert list(found.time) == list(86400 * days.ravel())
    assert abs(found - days * pattern(np.radians(found.lon.values), -np.pi / 6)).max() < 0.02
    found = hovmoller(dataset, "theta", longitude=40, span=(0, 60), **where)
    assert abs(found - days * pattern(np.radians(40), np.radians(found.lat.values))).max() < 0.02
    found = hovmoller(dataset, "theta", **where)
    assert abs(found - days * np.sin(np.radians(found.lat.values)) ** 3).max() < 0.02
    picture = shown(dataset, Hovmoller("theta", band=(10, 70), **where))
    lat = np.radians(np.arange(10.05, 70, 0.1))
    exact = np.average(pattern(np.radians(picture.x)[:, None], lat), 1, np.cos(lat))
    assert np.abs(picture.values - days * exact).max() < 0.02 and list(picture.y) == [1, 2, 3]


def test_arrows_are_the_wind_of_the_surface():
    dataset = fields(16)
    dataset["u"] *= dataset.layer_height / 5e3
    dataset["v"] *= dataset.layer_height / 5e3
    for name in "theta", "surface_pressure":
        arrows = shown(dataset, Map(name, height=10e3, arrows=True)).arrows
        lon, lat = np.meshgrid(np.radians(arrows.x), np.radians(arrows.y))
        exact = 2 * np.array([np.sin(lat) * np.cos(lon), -np.sin(lon)])
        assert np.abs(arrows.wind - exact).max() < 0.02


@pytest.mark.parametrize("n", [16, 21])
def test_the_difference_of_two_runs_at_their_last_common_time(n):
    ours, theirs = fields(16, days=(0, 1, 2, 3), mountain=0), fields(n, days=(0, 2, 4), mountain=0)
    theirs["theta"] -= 2 * pattern(*centres(n))
    found = difference(ours, theirs.sortby("lat"))
    assert found.time == 2 * 86400 and abs(found.v).max() < 0.01
    assert abs(found.theta - 2 * pattern(*centres(16))).max() < 0.05
    xr.testing.assert_equal(found.level_height.variable, ours.level_height.variable)
    picture = shown(ours, Map("theta", height=4e3, units="degC"), theirs)
    exact = 2 * pattern(np.radians(picture.x), np.radians(picture.y)[:, None])
    assert np.abs(picture.values - exact).max() < 0.05 and picture.time == "day 2"


def test_differences_between_other_layers_and_without_a_common_time():
    ours, theirs = fields(12, mountain=0), fields(12, layers=9, mountain=0)
    assert np.abs(shown(ours, Section("theta", longitude=90), theirs).values).max() < 1e-6
    with pytest.warns(UserWarning, match="leaving out u, v"):
        assert "surface_pressure" in difference(ours, theirs)
    with pytest.raises(InputError, match="subtract those of the runs"):
        streamfunction(difference(ours, ours))
    assert not shown(difference(ours, ours), Map("temperature", pressure=50000)).values.any()
    with pytest.raises(InputError, match="no time in common"):
        difference(ours, fields(12, days=[5]))
    with pytest.raises(InputError, match="no record at 3d; the nearest is at 2d"):
        difference(ours, ours, time="3d")


@pytest.mark.slow
def test_ten_times_the_records_take_no_more_memory(tmp_path):
    def peak(run):
        tracemalloc.start()
        eddy_flux(run, "v", "theta")
        streamfunction(run, time=":")
        kinetic_energy_spectrum(run, time=":", layer=0)
        difference(run, run, time=":")
        main(["regrid", str(run), "--degrees", "90", "--variables", "surface_pressure"])
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    runs = [write_run(tmp_path / str(n), n=16, layers=30, days=range(n)) for n in (2, 20)]
    peak(runs[0])  # imports, and fills the caches
    small, large = map(peak, runs)
    assert large < small + 8 * 30 * 6 * 16**2  # one record of one field
