"""The ground's smoothing, who reads it under MPI, and the air at rest over it."""

import numpy as np
import pytest
from ground_files import LAT, LON, hills, read, tabulated
from scipy.integrate import cumulative_trapezoid

from dyncore import orography
from dyncore.orography import resting_atmosphere
from dyncore.readers.ground import Ground
from dyncore.settings.errors import InputError
from dyncore.settings.planet import Planet
from testcases import flow_over_orography


@pytest.mark.parametrize(
    "lat",
    [np.arange(-89.5, 90), np.degrees(np.arcsin(np.polynomial.legendre.leggauss(128)[0]))],
    ids=["centred", "gaussian"],
)
def test_without_smoothing_the_ground_is_the_files(tmp_path, lat):
    ground = read(tmp_path, tabulated(lon=np.arange(-179.5, 180), lat=lat), smoothing=0)
    np.testing.assert_allclose(ground(LON, LAT), hills(LON, LAT), atol=1.0)
    assert np.ptp(ground(np.linspace(-4, 7, 9), np.pi / 2)) < 1e-9


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize(("degree", "kept"), [(3, 0.95), (12, 0.52), (24, 0.10)])
def test_the_filter_is_alike_in_all_directions(tmp_path, axis, degree, kept):
    """A spherical harmonic keeps its shape. At C12, degree 24 is a wave two cells long."""

    def harmonic(lon, lat):
        along = np.cos(lat) * np.cos(lon) if axis == 0 else np.sin(lat) + 0 * lon
        return 1000 * np.polynomial.Legendre.basis(degree)(along)

    dataset = tabulated(harmonic, np.arange(0.0, 360), np.arange(-90.0, 91))
    found = read(tmp_path, dataset, fill_seas=False)(LON, LAT)
    np.testing.assert_allclose(found, kept * harmonic(LON, LAT), atol=10)


def test_fine_detail_is_averaged_and_seas_are_filled_first(tmp_path):
    def ridges(lon, lat):
        return np.where(np.arange(lon.size) % 2, 1000.0, -3000.0) + 0 * lat

    dataset = tabulated(ridges, lon=np.arange(0, 360, 0.25))
    with pytest.warns(UserWarning, match="as low as -3000 m .* fill_seas"):
        np.testing.assert_allclose(read(tmp_path, dataset)(LON, LAT), 500)
    np.testing.assert_allclose(read(tmp_path, dataset, fill_seas=False)(LON, LAT), -1000)


def hellas(peak):
    def heights(lon, lat):
        return np.where(lat > 0.5, peak, np.where(lat < -0.5, -7000.0, 0)) + 0 * lon

    return tabulated(heights)


@pytest.mark.filterwarnings("ignore:.*taken for sea")
@pytest.mark.parametrize(
    "peak, options, floor",
    [
        (5000, {}, 0),
        (5000, {"gravity": 9.81}, 0),
        (5000, {"gravity": 3.71}, -7000),
        (21000, {}, -7000),
        (21000, {"gravity": 3.71, "fill_seas": True}, 0),
    ],
)
def test_only_the_earths_seas_are_filled_unasked(tmp_path, peak, options, floor):
    assert read(tmp_path, hellas(peak), **options)(0, -1.4) == pytest.approx(floor, abs=1)


@pytest.mark.filterwarnings("ignore:.*taken for sea")
@pytest.mark.parametrize(
    "changes, floor",
    [
        ({}, 0),
        ({"gravity": 3.71}, -7000),
        ({"gravity": 3.71, "fill_seas": "true"}, 0),  # as it is typed
        ({"gravity": 3.71, "fill_seas": True}, 0),  # as it is stored
        ({"fill_seas": "off"}, -7000),
    ],
)
def test_a_cases_seas_follow_its_planet(tmp_path, changes, floor):
    hellas(5000).to_netcdf(path := tmp_path / "ground.nc")
    settings = flow_over_orography.case.settings(orography_file=path, **changes)
    assert flow_over_orography.setup(settings).orography(0, -1.4) == pytest.approx(floor, abs=1)


@pytest.mark.parametrize(
    "option", [{"fill_seas": "false"}, {"units": 1000}, {"variable": 0}, {"smoothing": 1e200}]
)
def test_an_option_of_the_wrong_kind_is_refused(tmp_path, option):
    with pytest.raises(InputError, match=f"{next(iter(option))} must be"):
        read(tmp_path, tabulated(), **option)


@pytest.mark.parametrize("rank", [0, 2])
def test_in_a_job_only_the_first_rank_reads_the_heights_unasked(tmp_path, monkeypatch, rank):
    readings, blocks = [], Ground._blocks
    monkeypatch.setattr(Ground, "_blocks", lambda self: readings.append(1) or blocks(self))
    monkeypatch.setattr(orography, "rank_and_size", lambda: (rank, 3))
    ground = read(tmp_path, tabulated(), smoothing=0)
    assert len(readings) == (rank == 0)
    for _ in range(2):
        np.testing.assert_allclose(ground(LON, LAT), hills(LON, LAT), atol=1.0)
    assert len(readings) == 1

    with pytest.raises(InputError, match="no map called"):
        read(tmp_path, tabulated(), variable="z")
    # No rank may be left waiting for one that has raised.
    ground = read(tmp_path, tabulated().where(lambda data: data.lat < 80))
    with pytest.raises(InputError, match="missing values"):
        ground(LON, LAT)


@pytest.mark.parametrize("law", ["constant", "inverse_square"])
@pytest.mark.parametrize("lapse_rate", [0.0, 0.0065])
def test_the_resting_atmosphere_is_hydrostatic(law, lapse_rate):
    planet = Planet(radius=2e5, gravity_law=law)
    z = np.linspace(0, 30e3, 6001)
    air = resting_atmosphere(planet, lapse_rate=lapse_rate)(0 * z, 0 * z, z)
    gravity = planet.gravity * (1 if law == "constant" else (1 + z / planet.radius) ** -2)
    exponent = cumulative_trapezoid(gravity / (planet.gas_constant * air.temperature), z, initial=0)
    np.testing.assert_allclose(air.pressure, 101325 * np.exp(-exponent), rtol=1e-7)
    assert air.temperature[0] == 288
    assert (288 - air.temperature[1]) / z[1] == pytest.approx(lapse_rate, rel=1e-3)


def test_an_unstable_lapse_rate_is_refused():
    with pytest.raises(InputError, match="lapse_rate must be .*below 0.0097"):
        resting_atmosphere(lapse_rate=6.5)
