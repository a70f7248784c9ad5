"""A step that fails, or nearly empties a cell, is taken again in halves."""

import warnings
from functools import cache

import numpy as np
import pytest
from moist_models import all_water, hill

import dyncore
from dyncore import Scheme, Tendencies, physics
from dyncore.orography import resting_atmosphere

pytestmark = pytest.mark.filterwarnings("ignore:.*taken again in shorter parts")


@cache
def mesh():
    return dyncore.Mesh("C4L6", top=12e3, planet=dyncore.Planet(rotation_rate=0))


def hot_spot(model):
    angle = dyncore.great_circle_angle(model.mesh.lon, model.mesh.lat, 0.2, 0.2)[:, None]
    rate = 300 / 86400 * np.exp(-((angle / 0.4) ** 2) - model.mesh.level_height / 3e3)
    return Tendencies(theta=rate)


def heated(dt="3h", forcing=hot_spot, **scheme):
    start, tracers = resting_atmosphere(mesh().planet), {"q": lambda lon, lat, z: 2 + np.sin(lat)}
    return dyncore.Model(
        mesh(), start, dt=dt, forcing=forcing, tracers=tracers, scheme=Scheme(**scheme)
    )


def spoil_long_steps(model, longest, value):
    """Any attempt at a longer step gets this heating, in one column of the last rank."""
    advance, comm = model._integrator.stepper.advance, model.mesh.comm

    def spoilt(time, sources):
        if model._integrator.clock.substep > longest:
            heating = np.zeros(model.mesh.level_height.shape)
            heating[-1] = value if comm.rank == comm.size - 1 else 0
            sources = type(sources)(Tendencies(theta=heating), fast=sources.fast)
        with np.errstate(all="ignore"):
            return advance(time, sources)

    model._integrator.stepper.advance = spoilt


def state_of(model):
    return {name: values for name, values in model.snapshot().items() if "substeps" not in name}


@pytest.mark.parallel([1, 3])
def test_an_updraught_that_ends_a_run_without_retries_gets_through_and_restarts_exactly():
    with pytest.raises(dyncore.ModelFailure):
        heated(retries=0).advance("3d")
    model, parts, saved = heated(), [], None
    first = model.monitor()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for _ in range(24):
            model.step()
            parts.append(model.monitor()["substeps"])
            if saved is None and parts[-2:] == [2, 2]:
                saved = model.snapshot(), model.steps
    assert sum("shorter parts" in str(each.message) for each in said) == (mesh().comm.rank == 0)
    assert parts[0] == 1 and max(parts) > 1 and model.time == 3 * 86400
    for name in "mass", "q_mass":
        assert model.monitor()[name] == pytest.approx(first[name], rel=1e-13)

    again = heated()
    again.restore(*saved)
    again.advance(model.time - again.time)
    np.testing.assert_equal(again.snapshot(), model.snapshot())
    assert again.monitor() == model.monitor()


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("value", [-1.0, np.nan, 1e300])
def test_a_split_step_is_the_shorter_steps_whatever_the_failure_left_behind(value):
    times = []

    def forcing(model):
        times.append(model.time)
        return Tendencies(theta=1e-8 * model.time, drag=1e-5, u=1e-4, tracers={"q": 1e-5})

    setup = {
        "forcing": forcing,
        "physics": [physics.Kessler(), physics.BoundaryLayer(300.0)],
        "tracers": {"q": lambda lon, lat, z: np.cos(lat)},
    }
    settings = {"scheme": "standard", "damping_rate": 1e-3, "solver_rtol": 1e-10}
    split, short = (hill(setup=setup, dt=dt, **settings) for dt in (3600, 900))
    water = all_water(split)
    spoil_long_steps(split, 900, value)
    split.step()
    assert times == [0, 0, 0, 900, 1800, 2700] and split.monitor()["substeps"] == 4
    rain = 0
    for _ in range(4):
        short.step()
        rain = rain + short.field("precipitation") / 4
    ours, theirs = state_of(split), state_of(short)
    for name in ours.keys() - {"water/precipitation", "water/evaporation"}:
        scale = mesh().comm.allreduce(np.abs(theirs[name]).max(), max)
        np.testing.assert_allclose(ours[name], theirs[name], 0, 1e-7 * scale, err_msg=name)
    np.testing.assert_allclose(split.field("precipitation"), rain, 1e-6, 1e-15)
    assert all_water(split) == pytest.approx(water, rel=1e-13)


def test_steps_stay_split_for_ten_more_and_then_grow_by_one_halving():
    model, parts = heated(forcing=None), []
    advance = model._integrator.stepper.advance
    spoil_long_steps(model, model.dt / 4, -1.0)
    for _ in range(22):
        model.step()
        model._integrator.stepper.advance = advance
        parts.append(model.monitor()["substeps"])
    assert parts == 11 * [4] + 10 * [2] + [1]


def test_steps_stay_split_while_the_wind_is_too_fast_for_longer_ones():
    def gale(lon, lat, z, time):
        return (800 if time < 15.5 * 6 * 3600 else 100) * np.cos(lat), 0, 0

    start = resting_atmosphere(mesh().planet)
    model, parts = dyncore.Model(mesh(), start, dt="6h", prescribed_wind=gale), []
    assert 4 < model.monitor()["courant"] < 12
    model.restore(model.snapshot() | {"substeps/halvings_and_steps_left": [1, 10]}, 1)
    for _ in range(16):
        model.step()
        parts.append(model.monitor()["substeps"])
    assert parts == 15 * [2] + [1]


def test_a_step_that_nearly_empties_a_cell_is_split_though_it_would_not_fail():
    def sinking(lon, lat, z, time):
        return 0, 0, -0.8 * np.sin(np.pi * z / 12e3) * 12e3 / np.pi / 3600 * 2

    def thinning(retries):
        scheme, start = Scheme(retries=retries), resting_atmosphere(mesh().planet)
        model = dyncore.Model(mesh(), start, dt=3600, scheme=scheme, prescribed_wind=sinking)
        before = model.field("density").copy()
        model.step()
        return (model.field("density") / before).min(), model.monitor()["substeps"]

    left, parts = thinning(0)
    assert 0 < left < 0.3 and parts == 1
    assert thinning(3)[1] == 2


def test_the_last_failure_is_reported_and_changes_nothing():
    model = heated(forcing=lambda model: Tendencies(theta=-1.0))
    before = model.snapshot()
    with pytest.raises(dyncore.ModelFailure, match="step 1 .* in 8 parts") as failure:
        model.step()
    assert type(failure.value) is dyncore.ModelFailure and model.time == 0
    np.testing.assert_equal(model.snapshot(), before)


def own_failure():
    raise dyncore.ModelFailure("the forcing's own")


@pytest.mark.parametrize("fault", [own_failure, lambda: Tendencies(theta=np.nan), lambda: 1 / 0])
def test_an_error_in_a_users_function_is_not_retried(fault):
    calls = []
    model = heated(forcing=lambda model: calls.append(1) or fault())
    with pytest.raises((dyncore.ModelFailure, ZeroDivisionError)):
        model.step()
    assert len(calls) == 1
