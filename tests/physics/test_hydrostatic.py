"""The hydrostatic start, against exact profiles. Each bound has the measured value beside it."""

import numpy as np
import pytest

from dyncore import InputError, Planet
from dyncore.hydrostatic import hydrostatic_atmosphere
from testcases.baroclinic_wave import steady_jets
from testcases.solid_body_rotation import solid_body

PLANETS = {
    "earth": Planet(),
    "shallow": Planet(geometry="shallow", gravity_law="constant"),
    "titan": Planet(radius=2.575e6, gravity=1.35, gas_constant=297, reference_pressure=1.47e5),
    "giant": Planet(radius=9.44e7, gravity=9.42, gas_constant=4593, heat_capacity=14308),
}
LON, LAT = np.linspace(-3, 3, 9)[:, None], np.linspace(-1.5, 1.5, 9)[:, None]


def heights(planet, depth=4):
    """Terrain-following, from basins and mountains up to `depth` scale heights."""
    scale_height = planet.gas_constant * 250 / planet.gravity
    return scale_height * np.linspace(0.7 * np.sin(LON[:, 0]), depth, 31, axis=1)


@pytest.mark.parametrize("planet", PLANETS.values(), ids=PLANETS)
def test_isothermal_air_and_a_constant_lapse_rate(planet):
    z = heights(planet)
    e_folds = planet.geopotential(z) / (planet.gas_constant * 250)
    for temperature in 250, lambda lon, lat, z: 250:
        air = hydrostatic_atmosphere(planet, temperature)(LON, LAT, z)
        assert air.pressure == pytest.approx(planet.reference_pressure * np.exp(-e_folds), 1e-13)

    def cooling(lon, lat, z):
        return 300 - 50 * np.sin(lat) ** 2 - 0.15 * planet.geopotential(z) / planet.gas_constant

    air = hydrostatic_atmosphere(planet, cooling, lambda lon, lat: 600 + lon)(LON, LAT, z)
    exact = (600 + LON) * (cooling(LON, LAT, z) / cooling(LON, LAT, 0)) ** (1 / 0.15)
    assert air.pressure == pytest.approx(exact, rel=1e-13)
    assert (air.temperature == cooling(LON, LAT, z)).all() and not np.any(air.u)


@pytest.mark.parametrize("planet", [PLANETS["earth"], PLANETS["shallow"]], ids=["deep", "shallow"])
def test_a_wind_takes_its_share_of_the_weight(planet):
    """Both states are exact solutions, whose pressure must come back from the rest of them."""
    for exact in (
        solid_body(planet, 200.0, 280.0, 1e5),
        lambda lon, lat, z: steady_jets(lat, z, planet),
    ):
        start = hydrostatic_atmosphere(
            planet,
            lambda *at, exact=exact: exact(*at).temperature,
            surface_pressure=lambda lon, lat, exact=exact: exact(lon, lat, 0.0).pressure,
            wind=lambda *at, exact=exact: (exact(*at).u, 0),
        )
        found, expected = (state(LON, LAT, heights(planet)) for state in (start, exact))
        assert found.pressure == pytest.approx(expected.pressure, rel=1e-13)
        assert found.u == pytest.approx(expected.u + 0 * found.u)


def test_the_kinks_of_the_standard_atmosphere():
    """The pressures at the bases of its layers are those of the 1976 tables."""
    planet = Planet(gravity_law="constant", gas_constant=287.0531)
    z = np.array([0, 11e3, 20e3, 32e3, 47e3, 51e3, 71e3])
    profile = [288.15, 216.65, 216.65, 228.65, 270.65, 270.65, 214.65]
    start = hydrostatic_atmosphere(planet, lambda lon, lat, at: np.interp(at, z, profile), 101325)
    tabled = [101325, 22632.06, 5474.889, 868.0187, 110.9063, 66.93887, 3.956420]
    assert start(0, 0, z).pressure == pytest.approx(tabled, rel=1e-5)


def test_a_point_does_not_depend_on_the_others():
    start = hydrostatic_atmosphere(Planet(), lambda lon, lat, z: 250 + lat * np.abs(z / 1e3 - 11))
    z = heights(Planet())
    together = start(LON, LAT, z).pressure
    assert (start(LON[2:4], LAT[2:4], z[2:4, :9]).pressure == together[2:4, :9]).all()
    assert start(LON[1, 0], LAT[1, 0], z[1, 20]).pressure == together[1, 20]
    spread = start(*(each.ravel() for each in np.broadcast_arrays(LON, LAT, z)))
    assert (spread.pressure == together.ravel()).all()


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"planet": "Mars"}, "must be a dyncore.Planet"),
        ({"temperature": -20}, "temperature must be above 0"),
        ({"temperature": lambda lon, lat, z: 200 - z / 100}, "positive, but is -.*, height 2"),
        ({"temperature": lambda z: 200}, "the temperature raised TypeError"),
        ({"temperature": lambda *at: 1e-3}, "scale heights .* in kelvin"),
        ({"surface_pressure": lambda lon, lat: np.nan}, "surface_pressure must be finite"),
        ({"wind": 10.0}, "wind must be a function"),
        ({"wind": lambda lon, lat, z: np.cos(lat)}, r"must return a tuple \(u, v\)"),
    ],
)
def test_bad_input_is_named(changes, message):
    given = {"planet": Planet(), "temperature": 250} | changes
    with pytest.raises(InputError, match=message):
        hydrostatic_atmosphere(**given)(LON, LAT, heights(Planet()))
