"""Each scheme alone, on plain arrays. The tables are the output of DCMIP2016's Fortran."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import isotonic_regression

from dyncore import InputError, Planet
from dyncore.physics import LATENT_HEAT, ColumnKernel, GreyRadiation, saturation
from dyncore.physics import boundary_layer as layer
from dyncore.physics.chemistry import SUN, Terminator, atoms_formed
from dyncore.physics.condensation import adjust, kessler, rain_out
from dyncore.physics.convection import overturn
from dyncore.physics.radiation import black_body, longwave
from dyncore.settings.water import saturation_pressure
from testcases._moist import PLANET

CP = PLANET.heat_capacity
GASES = [
    PLANET,
    Planet(gas_constant=4124, heat_capacity=14300),
    Planet(gas_constant=189, heat_capacity=740),
]


def humidity(temperature, vapour, pressure, planet):
    """The vapour's pressure by the model's gas law, over Clausius and Clapeyron's."""
    saturated = 610.78 * np.exp(2.5e6 / 461.5 * (1 / 273.16 - 1 / temperature))
    return pressure * vapour / (planet.gas_constant / 461.5 + vapour) / saturated


def rows(*values):
    return [np.array([each], dtype=float) for each in values]


@pytest.mark.parametrize("most_vapour", [0, 0.02])
def test_overturning_leaves_stable_air_with_the_same_heat_and_water(most_vapour):
    noise, wet, exner, mass = np.random.default_rng(1).uniform(0.5, 1, (4, 50, 12))
    start, humid = 280 + np.arange(12) + 12 * noise, most_vapour * wet
    theta, vapour = start.copy(), humid.copy()
    overturn(theta, vapour, exner, mass, PLANET)
    assert np.sum(mass * exner * (theta - start), axis=1) == pytest.approx(0, abs=1e-11)
    assert np.sum(mass * (vapour - humid), axis=1) == pytest.approx(0, abs=1e-15)
    virtual = theta * (1 + vapour * 461.5 / PLANET.gas_constant) / (1 + vapour)
    assert np.diff(virtual).min() == 0 and 0.2 < np.mean(theta == start) < 0.8
    if not most_vapour:  # it is then the nearest profile that nowhere falls
        columns = zip(start, mass * exner, strict=True)
        nearest = [isotonic_regression(each, weights=heavy).x for each, heavy in columns]
        assert theta == pytest.approx(np.array(nearest), rel=1e-14)


def test_kessler_gives_dcmips_column():
    """At the pressures where our saturation is its own. It stops after one Newton step."""
    height, density, exner, theta, vapour, cloud, rain = rows(
        [0, 500, 1000, 1500],
        [1.14, 1.09, 1.04, 0.99],
        [1, 0.984, 0.968, 0.952],
        [300, 301, 302, 304],
        *np.array([[14, 16, 17, 12], [0, 0.2, 2, 0.5], [1, 2, 3, 0]]) / 1e3,
    )
    temperature, their_exner = theta * exner, exner
    tetens = 380e-5 * exner ** (-1 / 0.2875) * np.exp(17.27 * (1 - 237 / (temperature - 36)))
    exner = humidity(temperature, tetens, 1e5, PLANET) ** -PLANET.kappa
    theta = temperature / exner
    fixed = {"exner": exner, "density": density, "height": height, "planet": PLANET}
    fallen = kessler(
        theta, vapour, cloud, rain, mass=density * [500, 500, 500, 250], dt=120, **fixed
    )
    theta *= exner / their_exner
    assert fallen / 120 == pytest.approx(9.082433e-3, rel=4e-3)
    assert theta[0] == pytest.approx([298.571641, 300.096029, 302.990305, 302.690902], abs=0.04)
    assert 1e3 * vapour[0] == pytest.approx([14.573058, 16.356870, 16.615404, 12.5], abs=0.015)
    assert 1e3 * cloud[0] == pytest.approx([0, 0, 0.885693, 0], abs=5e-3)
    assert 1e3 * rain[0] == pytest.approx([1.767774, 1.737264, 1.044156, 0], abs=0.01)


@pytest.mark.parametrize("dt", [1.0, 1800.0, 20000.0])
def test_kessler_keeps_water_and_heat_when_rain_falls_into_thin_layers(dt):
    chance, height = np.random.default_rng(1), np.array([0.0, 40, 600, 3000])
    theta, exner = np.tile(300 + 3e-3 * height, (50, 1)), 1 - 3.2e-5 * height
    water = chance.random((3, 50, 4)) * [[[0.025]], [[0.004]], [[0.004]]]
    water[1:] *= chance.random((2, 50, 4)) < 0.4
    mass = 1.1 * np.array([20, 300, 1480, 1200])
    before, heat = water.sum(axis=0) @ mass, CP * theta * exner + LATENT_HEAT * water[0]
    fixed = {"exner": exner, "density": 1.1, "mass": mass, "height": height, "planet": PLANET}
    fallen = kessler(theta, *water, dt=dt, **fixed)
    assert water.min() >= 0 and fallen.max() > 1e-3
    assert water.sum(axis=0) @ mass + fallen == pytest.approx(before, rel=1e-12)  # many substeps
    assert CP * theta * exner + LATENT_HEAT * water[0] == pytest.approx(heat, rel=1e-12)


def test_a_long_step_turns_no_more_cloud_into_rain_than_is_beyond_the_threshold():
    exner, theta, cloud, rain = rows([1, 1], [290, 290], [3e-3, 0], [0, 0])
    vapour = saturation(theta, 1e5, PLANET)
    fixed = {"exner": exner, "density": 1.0, "mass": 500.0, "height": [0, 1e3], "planet": PLANET}
    kessler(theta, vapour, cloud, rain, dt=3600, **fixed)
    assert (cloud[0, 0], rain[0, 0]) == pytest.approx((1e-3, 2e-3))


@pytest.mark.parametrize("planet", GASES)
def test_saturated_air_has_the_saturation_pressure_up_to_boiling(planet):
    temperature = np.array([150.0, 250, 300, 340, 367])
    vapour = saturation(temperature, 1e5, planet)
    assert humidity(temperature, vapour, 1e5, planet) == pytest.approx(1, rel=1e-12)
    assert saturation(400.0, 1e5, planet) == pytest.approx(999 * planet.gas_constant / 461.5)


@pytest.mark.parametrize("planet", GASES)
@pytest.mark.parametrize("scheme", ["adjust", "rain_out", "kessler"])
def test_one_call_leaves_saturated_or_clear_air_in_any_gas_and_past_boiling(planet, scheme):
    chance, shape = np.random.default_rng(3), (400, 8)
    temperature, pressure = chance.uniform(150, 450, shape), 10 ** chance.uniform(1, 7, shape)
    vapour, cloud = 10 ** chance.uniform(-8, [[[2]], [[-2]]], (2, *shape))
    exner, rain = (pressure / 1e5) ** planet.kappa, np.zeros(shape)
    cloud *= (chance.random(shape) < 0.5) * (scheme != "rain_out")
    theta, fallen, water = temperature / exner, 0, np.sum(vapour + cloud, axis=1)
    heat, first = planet.heat_capacity * temperature + LATENT_HEAT * vapour, vapour.copy()
    if scheme == "adjust":
        adjust(theta, vapour, cloud, exner, planet)
    elif scheme == "rain_out":
        fallen = rain_out(theta, vapour, exner, 1.0, planet)
    else:
        fixed = {"exner": exner, "density": 1.0, "mass": 1.0, "height": 1e3 * np.arange(8)}
        fallen = kessler(theta, vapour, cloud, rain, dt=1, planet=planet, **fixed)
    found = humidity(theta * exner, vapour, pressure, planet)
    is_wet = (cloud > 0) | (vapour < first)
    # Where all but 1e-8 of the vapour condenses, its rounding is 1e-8 of what is left.
    assert found[is_wet] == pytest.approx(1, abs=1e-7) and found.max() < 1 + 1e-7
    assert 0.1 < is_wet.mean() < 0.9 and min(vapour.min(), cloud.min()) >= 0
    assert np.sum(vapour + cloud + rain, axis=1) + fallen == pytest.approx(water, rel=1e-14)
    after = planet.heat_capacity * theta * exner + LATENT_HEAT * vapour
    assert after == pytest.approx(heat, rel=1e-14)


def test_the_simple_physics_gives_dcmips_column():
    """There all is in layers, and q_s = ε e/p. So the scheme is given p + e for p."""
    faces, heights, temperature, q, u, v = rows(
        [1e5, 98500, 95500, 91000],
        [0, 133.6, 405.8, 824.7],
        [299, 297, 294],
        [0.017, 0.0205, 0.014],
        [12, 16, 18],
        [5, 3, 0],
    )
    dt, sea = 900.0, 302.15
    pressure, z = ((each[:, :-1] + each[:, 1:]) / 2 for each in (faces, heights))
    mass = -np.diff(faces) / PLANET.gravity

    def shifted(temperature, pressure):
        return pressure + saturation_pressure(temperature)

    exner = (shifted(temperature, pressure) / 1e5) ** PLANET.kappa
    theta, fallen = temperature / exner, np.array([0, 1.088951e-4 * dt, 0])
    # The Fortran takes one Newton step along the slope of ε e/p, which is 3 % less than ours.
    ours = rain_out(theta.copy(), q.copy(), exner, mass, PLANET)
    assert ours == pytest.approx(fallen[1], rel=0.04)
    theta, q = theta + LATENT_HEAT / CP * fallen / (mass * exner), q - fallen / mass
    temperature, exner = theta * exner, (pressure / 1e5) ** PLANET.kappa
    theta, speed = temperature / exner, np.hypot(u[:, 0], v[:, 0])
    density = mass / np.diff(heights)
    for values, surface, coefficient in (
        (u, 0.0, layer.drag_coefficient(speed)),
        (v, 0.0, layer.drag_coefficient(speed)),
        (theta, sea / exner[:, 0], 0.0011),
        (q, saturation(sea, shifted(sea, 1e5), PLANET), 0.0011),
    ):
        swept = coefficient * speed * dt / z[:, 0]
        values[:, 0] += layer.surface_change(values[:, 0], surface, swept)
        rate = layer.diffusivity_by_pressure(coefficient * speed * z[:, 0], faces[:, 1:-1])
        layer.mix(values, mass, dt * (density[:, :-1] + density[:, 1:]) / 2 * rate / np.diff(z))
    # The Fortran mixes in pressure, with a density of its own between the layers.
    assert (theta * exner)[0] == pytest.approx([299.51607, 297.78952, 294.00274], abs=1e-4)
    assert 1e3 * q[0] == pytest.approx([18.42022, 20.09795, 14.03679], abs=1e-3)
    assert u[0] == pytest.approx([9.7187, 15.8898, 17.9822], abs=3e-3)
    assert v[0] == pytest.approx([3.8948, 2.9824, 0.0252], abs=3e-3)


def test_mixing_solves_its_equations():
    chance = np.random.default_rng(2)
    old, mass, exchanged = chance.random((5, 3)), 1 + chance.random((5, 3)), chance.random((5, 2))
    new = old.copy()
    layer.mix(new, mass, 100 * exchanged)
    flux = np.pad(100 * exchanged * np.diff(new), ((0, 0), (1, 1)))
    assert mass * (new - old) == pytest.approx(np.diff(flux), abs=1e-12)


def test_the_diffusivities_have_their_shapes():
    by_pressure = layer.diffusivity_by_pressure(np.array([2.0]), np.array([[1e5, 85e3, 75e3]]))
    assert by_pressure[0] == pytest.approx([2, 2, 2 / np.e])
    by_height = layer.diffusivity_by_height(np.array([0.5]), np.array([[500.0, 1200]]))
    assert by_height[0] == pytest.approx([25, 0])
    assert layer.drag_coefficient(np.array([0, 10, 40])) == pytest.approx([7e-4, 1.35e-3, 2e-3])


def test_grey_radiation_in_isothermal_air_and_its_mean_sunlight():
    grey, lat = GreyRadiation(), np.array([0, np.pi / 2])
    depth = grey.optical_depth(lat, np.array([[1, 0.7, 0.3, 0.01]]))
    assert depth[:, 0] == pytest.approx([6, 1.5])
    assert depth[0, 1] == pytest.approx(6 * (0.07 + 0.9 * 0.7**4))
    black = black_body(280.0)
    up, down, _ = longwave(black, 0.0, depth, black)
    assert up == pytest.approx(black, rel=1e-14)
    assert down == pytest.approx(black * -np.expm1(depth[:, -1:] - depth), rel=1e-12)
    up, _, _ = longwave(black, 0.0, depth, 0.0)
    assert up == pytest.approx(black * -np.expm1(depth - depth[:, :1]), rel=1e-12)
    sines, weights = np.polynomial.legendre.leggauss(3)
    assert grey.absorbed_sunlight(np.arcsin(sines)) @ weights / 2 == pytest.approx(234.6)


def test_the_terminator_gives_dcmips_values():
    day, night = np.radians([25.0, 120.0])
    assert Terminator().tracers()["cl"](day, 0.0, 0.0) == pytest.approx(3.99960935e-6, abs=5e-15)
    formed = atoms_formed(2e-6, 1e-6, night, 0.0, 1800)
    assert 2e-6 + formed == pytest.approx(1.98570294e-6, abs=5e-15)


def test_the_terminators_step_is_exact_at_dusk():
    light = 1e-4
    solved = solve_ivp(
        lambda t, x: light * (4e-6 - x) - 2 * x**2, (0, 1800), [1e-6], rtol=1e-11, atol=1e-20
    )
    formed = atoms_formed(1e-6, 1.5e-6, SUN[0], SUN[1] - np.arccos(light), 1800)
    assert 1e-6 + formed == pytest.approx(solved.y[0, -1], rel=1e-9)


@pytest.mark.parametrize("dt", [1.0, 1e5, 1e9])
def test_the_terminator_makes_nothing_negative_at_any_step(dt):
    lon, atoms = np.meshgrid(np.linspace(0, 2 * np.pi, 100), np.linspace(0, 4e-6, 9))
    after = atoms + atoms_formed(atoms, (4e-6 - atoms) / 2, lon, 0.0, dt)
    assert after.min() >= 0 and after.max() <= 4e-6


SOURCE = """
void add(double x[LEVELS], const double y[LAYERS], double *total, double by) /* (a comment) */
{
    for (int k = 0; k < LAYERS; k++) x[k] += by * y[k], *total += y[k];
}
"""


def test_a_column_kernel_works_in_place_on_views():
    whole, total = np.zeros((3, 2, 8)), np.zeros(3)
    ColumnKernel(SOURCE, "add")(x=whole[:, 1, :4], y=[1, 2, 3], total=total, by=np.arange(3))
    assert (whole[:, 1, :3] == np.outer(np.arange(3), [1, 2, 3])).all()
    assert whole.sum() == 18 and (total == 6).all()


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"y": np.ones((3, 4))}, r"argument y .* must have the shape \(3, 3\)"),
        ({"x": np.zeros((3, 4), "f4")}, "argument x .* writeable array of doubles"),
        ({"x": np.zeros((4, 3)).T}, "argument x .* C order"),
        ({"total": 0.0}, "argument total .* writeable"),
        ({"z": 1}, "has no parameter z"),
    ],
)
def test_a_kernels_bad_arguments_are_named(changes, message):
    given = {"x": np.zeros((3, 4)), "y": np.ones(3), "total": np.zeros(3), "by": 1} | changes
    with pytest.raises(InputError, match=message):
        ColumnKernel(SOURCE, "add")(**given)


def test_a_kernels_bad_source_is_named():
    with pytest.raises(InputError, match="no function void subtract"):
        ColumnKernel(SOURCE, "subtract")
    with pytest.raises(InputError, match="cannot take `int by`"):
        ColumnKernel(SOURCE.replace("double by", "int by"), "add")
