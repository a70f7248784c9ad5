"""Resting air over a steep volcano, where any wind is an error of the pressure gradient."""

from functools import cache

import numpy as np
import pytest

import dyncore

MARS = dyncore.Planet(radius=3.39e6, gravity=3.71, gas_constant=189.0, heat_capacity=735.0)


@cache
def mesh():
    def volcano(lon, lat):
        return 12e3 * np.exp(-((dyncore.great_circle_angle(lon, lat, 0.3, 0.3) / 0.3) ** 2))

    return dyncore.Mesh("C8L30", top=40e3, planet=MARS, orography=volcano)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("lapse_rate", [0.0, 2e-3, -2e-3])
def test_air_of_any_constant_lapse_rate_stays_nearly_at_rest(lapse_rate):
    start = dyncore.hydrostatic_atmosphere(MARS, lambda lon, lat, z: 220 - lapse_rate * z, 610.0)
    winds = []
    for is_corrected in False, True:
        scheme = dyncore.Scheme(slope_correction=is_corrected)
        model = dyncore.Model(mesh(), start, dt="1h", scheme=scheme)
        model.advance("6h")
        winds.append(model.monitor()["max_wind"])
    assert winds[1] < winds[0] / 10
    assert model.monitor()["energy_input"] == 0
