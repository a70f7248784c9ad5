"""The filter of the wind that alternates from face to face."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest

import dyncore
from dyncore.dynamics.divergence_filter import AssembledFilter, KernelFilter
from transport import cubed_sphere
from transport.columns.grid import Field

N = 8


def hill(lon, lat):
    return 3000 * np.exp(-((dyncore.great_circle_angle(lon, lat, 1.5, 0.6) / 0.4) ** 2))


@cache
def domain():
    return dyncore.Mesh(f"C{N}L6", top=12e3, orography=hill).domain


def noise():
    wind, grid = Field(domain().grid, 3), domain().grid
    wind.on_layers[:] = np.random.default_rng(0).normal(size=(6 * N * N, 3, 6))[grid.columns]
    wind.data[:, 2, 0] = 0
    return wind.exchange()


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("dt", [0.1, 0.5, 0.8])
def test_the_kernels_equal_the_forms(dt):
    wind, metric = noise(), domain().metric
    function, expected = fd.Function(domain().spaces.W2), Field(domain().grid, 3)
    metric.write_faces(function, wind)
    AssembledFilter(domain(), 1.0).apply(function, dt)
    metric.numbering.read_faces(function, expected)
    filtered = KernelFilter(domain(), 1.0).apply(wind, dt)
    assert np.abs(expected.data - wind.data).max() > 0.1
    np.testing.assert_allclose(filtered.data, expected.data, atol=1e-13)


@pytest.mark.parallel([1, 3])
def test_a_wind_without_divergence_is_untouched():
    stream = np.random.default_rng(1).normal(size=(6 * N * N + 2, 6))
    corners = stream[cubed_sphere.corner_vertices(N, domain().grid.columns)]
    wind = Field(domain().grid, 3)
    wind.on_layers[:, 0] = corners[:, 0] - corners[:, 3]
    wind.on_layers[:, 1] = corners[:, 1] - corners[:, 0]
    filtered = KernelFilter(domain(), 1.0).apply(wind.exchange(), 1.0)
    np.testing.assert_allclose(filtered.data, wind.data, atol=1e-13)


@pytest.mark.parametrize("dt", [1e-3, 1.0, 1e9])
def test_no_step_makes_the_divergence_grow(dt):
    def size(wind):
        wind.on_layers[:, 2] = 0
        outflow = domain().transport_geometry.divergence(wind) * domain().transport_geometry.volume
        return np.sum(outflow**2 / cubed_sphere.solid_angles(N, domain().grid.columns)[:, None])

    assert size(KernelFilter(domain(), 1.0).apply(noise(), dt)) < size(noise())


def test_the_alternating_wave_decays_in_the_given_time():
    wind, columns = Field(domain().grid, 3), domain().grid.columns
    wind.on_layers[:, 0] = (-1.0) ** columns[:, None]
    middle = N * (N // 2) + N // 2
    left = KernelFilter(domain(), 1000.0).apply(wind.exchange(), 1.0).data[middle, 0, 0]
    assert (1 - left) * 1000 == pytest.approx(1, rel=0.01)


def overturning(divergence_time):
    """Neutral air, in which nothing else acts on that wave."""
    planet = dyncore.Planet(rotation_rate=0.0)
    mesh = dyncore.Mesh(f"C{N}L6", top=10e3, planet=planet)

    def start(lon, lat, z):
        exner = 1 - planet.geopotential(z) / (planet.heat_capacity * 300)
        belt = np.cos(np.clip(2.5 * lat, -np.pi / 2, np.pi / 2)) ** 2
        wave = 0.5 * np.cos(2 * N * lon) * belt * np.cos(np.pi * z / 10e3) / exner**2.5
        return dyncore.Atmosphere(1e5 * exner ** (1 / planet.kappa), 300 * exner, u=wave)

    scheme = dyncore.Scheme(initial_balance="hydrostatic", **divergence_time)
    return dyncore.Model(mesh, start, dt="1h", scheme=scheme)


def test_max_wind_sees_that_wave_and_the_standard_scheme_removes_it():
    left = []
    for settings in {"divergence_time": "never"}, {}:
        model = overturning(settings)
        first = model.monitor()["max_wind"]
        assert np.abs(model.field("u")).max() < 0.1 * first
        assert first == pytest.approx(1.15, rel=0.05)  # the start's, in the top layer
        model.advance("12h")
        left.append(model.monitor()["max_w"])
        assert model.monitor()["energy_input"] == 0
    assert left[1] < 0.01 * left[0]
