"""The state that `read_atmosphere` gives between, below and above a file's points."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from weather_files import EARTH, era5, in_units, weather, write

from dyncore import InputError, analysis, read_atmosphere
from dyncore.readers.analysis_files import Piece

_generator = np.random.default_rng(1)
LON = _generator.uniform(-4, 7, (600, 1))
LAT = np.r_[-np.pi / 2, np.pi / 2, _generator.uniform(-np.pi / 2, np.pi / 2, 598)][:, None]
#: From below the lowest level up to 750 hPa, where the wind has no shear; and on to the top.
LOW, ALL = np.linspace(-400, 2000, 7), np.linspace(-400, 13e3, 15)


def errors(state, z):
    found, exact = state(LON, LAT, z), weather(LON, LAT, z)
    names = ("pressure", "temperature", "u", "v")
    return np.array([np.abs(getattr(found, name) - getattr(exact, name)).max() for name in names])


@pytest.mark.parametrize("poles", [True, False])
def test_the_state_converges_to_the_exact_one_at_fourth_order(tmp_path, poles):
    found = []
    for rows in 9, 18:
        gaussian = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(rows)[0]))
        path = write(tmp_path / str(rows), era5(180 / rows, None if poles else gaussian))
        state = read_atmosphere(path)
        found.append(errors(state, LOW))
    assert (found[0] / found[1] > 10).all(), found
    # Measured: 2.0 Pa and 0.013 K. The wind, 0.145 m/s, is not linear between 200 and 100 hPa.
    assert (errors(state, ALL) < [3, 0.02, 0.2, 0.2]).all()


@pytest.mark.parametrize("is_masked", [False, True])
def test_above_the_top_the_air_is_hydrostatic_stable_and_ever_more_uniform(tmp_path, is_masked):
    dataset = era5()
    if is_masked:  # as above a model's lid
        dataset = dataset.where(dataset.pressure_level > 150)
    z = np.linspace(0, 60e3, 1201)
    air = read_atmosphere(write(tmp_path / "files", dataset))(LON[:40], LAT[:40], z)
    fall = cumulative_trapezoid(1 / air.temperature, EARTH.geopotential(z), initial=0)
    hydrostatic = air.pressure[:, :1] * np.exp(-fall / EARTH.gas_constant)
    np.testing.assert_allclose(air.pressure, hydrostatic, rtol=1e-4)
    assert (np.diff(air.temperature / air.pressure**EARTH.kappa) > 0).all()
    assert np.abs(np.diff(air.temperature)).max() < 0.5
    assert np.ptp(air.temperature[:, -1]) < 1e-3 < 10 < np.ptp(air.temperature[:, 300])
    assert np.ptp(air.u[:, 400:], axis=1).max() < 1e-9


def test_for_a_mesh_finer_detail_is_averaged_and_not_aliased(tmp_path):
    dataset = era5(2.5)
    dataset.t.values += 3 * (-1) ** np.arange(dataset.longitude.size)
    dataset.t.values[..., [0, -1], :] = era5(2.5).t.values[..., [0, -1], :]
    path = write(tmp_path / "files", dataset)
    assert errors(read_atmosphere(path), LOW)[1] > 2.5
    assert errors(read_atmosphere(path, "C9L6"), LOW)[1] < 0.15  # 0.106 K, of boxes 5° wide


@pytest.mark.parametrize("mesh", [None, "C6L6"])
def test_in_a_job_a_rank_reads_its_own_region_and_finds_the_same(tmp_path, monkeypatch, mesh):
    path = write(tmp_path / "files", era5(5))
    points = LON / 20, LAT / 5, ALL
    expected = read_atmosphere(path, mesh)(*points)

    sizes, read = [], Piece.read

    def counted(*arguments):
        sizes.append((values := read(*arguments)).size)
        return values

    monkeypatch.setattr(Piece, "read", counted)
    monkeypatch.setattr(analysis, "rank_and_size", lambda: (1, 3))
    state = read_atmosphere(path, mesh)
    for _ in range(2):
        for name, values in vars(state(*points)).items():
            np.testing.assert_array_equal(values, getattr(expected, name))
    assert sum(sizes) < 4 * era5(5).t.size / 4

    # No rank may be left waiting for one that has raised.
    state = read_atmosphere(write(tmp_path / "bad", in_units(era5(), "z", "m")))
    with pytest.raises(InputError, match="analysis file .* as far apart"):
        state(*points)
