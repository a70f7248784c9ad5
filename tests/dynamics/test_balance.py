"""A start in the model's own balance, and the words on one that is far from it."""

import warnings
from functools import cache

import numpy as np
import pytest

import dyncore
from dyncore import Atmosphere, Planet, Scheme
from testcases import baroclinic_wave


@cache
def mesh():
    return dyncore.Mesh("C4L6", levels="quadratic", top=24e3)


def isothermal(planet):
    return lambda lon, lat, z: Atmosphere(
        1e5 * np.exp(-planet.geopotential(z) / (planet.gas_constant * 250)), 250.0
    )


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_under_mpi
def test_a_balanced_start_keeps_its_temperature_and_ground_pressure_and_stays_at_rest():
    def start(lon, lat, z):
        return Atmosphere(9e4, 290 - 4e-3 * z)

    model = dyncore.Model(mesh(), start, dt="1h", scheme=Scheme(initial_balance="hydrostatic"))
    assert model.field("surface_pressure") == pytest.approx(9e4, rel=1e-3)
    assert model.field("temperature") == pytest.approx(290 - 4e-3 * mesh().layer_height, rel=0.01)
    model.advance("3h")
    assert model.monitor()["max_w"] < 1e-10


@pytest.mark.parametrize(
    "start, words",
    [
        (isothermal(Planet(gravity_law="constant")), "by 0.7 % .* fits gravity_law=constant"),
        (
            isothermal(Planet(gravity=11.0)),
            r"by 12\.\d % .* layer \d .* initial_balance=hydrostatic",
        ),
        (lambda lon, lat, z: Atmosphere(1e5 - z, 300 - 0.011 * z), "statically unstable in 100 %"),
    ],
)
def test_a_doubtful_start_is_named_at_once_and_in_a_failure(start, words):
    with pytest.warns(UserWarning) as said:
        model = dyncore.Model(mesh(), start, dt="1h")
    with pytest.raises(dyncore.ModelFailure, match=words) as failure:
        model._integrator.guard.fail("a problem")
    assert any(str(each.message) in str(failure.value) for each in said)


def test_a_good_start_is_met_with_silence():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        model = dyncore.Model(mesh(), isothermal(Planet()), dt="1h")
    with pytest.raises(dyncore.ModelFailure, match="near the lid.*sponge_rate") as failure:
        model._integrator.guard.fail("a problem in layer 5 (height 21000 m)")
    assert "scheme=standard" not in str(failure.value)  # it is on already


@pytest.mark.parallel([1, 3])
def test_a_high_lid_is_remarked_on_unless_it_has_a_sponge():
    tall, start = dyncore.Mesh("C4L30", top=140e3), isothermal(Planet())
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        dyncore.Model(tall, start, dt="1h", scheme=Scheme.paper(sponge_rate=1e-4))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = dyncore.Model(tall, start, dt="1h", scheme=Scheme.paper())
    with pytest.raises(dyncore.ModelFailure, match=r"the lid is 1\d scale heights up"):
        model._integrator.guard.fail("a problem")


@pytest.mark.parametrize("name", ["tau_u", "tau_rho", "tau_theta"])
def test_a_relaxation_that_must_diverge_is_refused_unless_the_step_resolves_sound(name):
    start, scheme = isothermal(Planet()), Scheme(alpha=0.5, **{name: 0.1})
    with pytest.raises(dyncore.InputError, match=f"{name} must be at least 0.25"):
        dyncore.Model(mesh(), start, dt="1h", scheme=scheme)
    model = dyncore.Model(mesh(), start, dt=1, scheme=scheme)
    model.advance(3)
    assert model.monitor()["max_w"] < 1


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_under_mpi
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_wave_runs_under_a_high_lid_until_the_noise_is_a_gale():
    model = baroclinic_wave.case.model(mesh="C4L30", top=80e3)
    model.step()
    with pytest.raises(dyncore.ModelFailure, match="lower top"):
        model.advance("20d")
