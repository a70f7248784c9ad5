"""A step happens whole or not at all, and takes up all that a forcing gives it."""

import signal
from functools import cache

import numpy as np
import pytest

import dyncore
from dyncore import Tendencies


@cache
def mesh():
    return dyncore.Mesh("C4L6", top=12e3)


def windy(lon, lat, z):
    return dyncore.Atmosphere(1e5 * np.exp(-z / 8e3), 273.0, u=20 * np.cos(lat), v=3 * np.cos(lon))


def smoke(lon, lat, z):
    return 2 + np.sin(lon) * np.cos(lat)


def model_with(**settings):
    return dyncore.Model(mesh(), windy, **{"dt": 600.0, "tracers": {"q": smoke}, **settings})


def is_last_rank():
    return mesh().comm.rank == mesh().comm.size - 1


def assert_alike(model, other):
    assert model.monitor() == other.monitor()
    np.testing.assert_equal(model.snapshot(), other.snapshot())
    np.testing.assert_array_equal(model.field("vorticity"), other.field("vorticity"))


class Accident:
    """A forcing that also writes to the state, and does `then` once on the last rank."""

    def __init__(self):
        self.then = self.first = lambda: None

    def __call__(self, model):
        self.happen("first")
        model.state.tracers["q"].dat.data[:] += 1
        model.state.theta.dat.data[:] += 0.01
        return self.happen("then") or Tendencies(theta=1e-5, tracers={"q": 1e-4})

    def happen(self, when):
        action = getattr(self, when)
        setattr(self, when, lambda: None)
        return action() if is_last_rank() else None


def control_c():
    signal.raise_signal(signal.SIGINT)


def check_a_failed_step_changes_nothing():
    accident = Accident()
    once = dyncore.Scheme(retries=0)
    model, unbroken = (model_with(forcing=each, scheme=once) for each in (accident, Accident()))
    raised = ZeroDivisionError if is_last_rank() else RuntimeError
    for when, action, error in (
        ("first", lambda: 1 / 0, raised),  # while the other ranks first ask for the state
        ("then", lambda: 1 / 0, raised),
        ("then", control_c, KeyboardInterrupt),
        ("then", model.step, dyncore.InputError),
        ("then", lambda: Tendencies(tracers={"q": np.nan}), dyncore.ModelFailure),
        ("then", lambda: Tendencies(theta=-1.0), dyncore.ModelFailure),
        ("then", lambda: Tendencies(u=1e3, tracers={"q": 1.0}), dyncore.ModelFailure),
    ):
        setattr(accident, when, action)
        with pytest.raises(error):
            model.advance(1200)
        assert_alike(model, unbroken)
        model.step()
        unbroken.step()
        assert_alike(model, unbroken)

    spoilt = model.snapshot()
    spoilt["density"] *= -1 if is_last_rank() else 2
    with pytest.raises(dyncore.ModelFailure):
        model.restore(spoilt, 1)
    model.state.exner.assign(-1)
    with pytest.raises(dyncore.ModelFailure):
        model.monitor()
    assert_alike(model, unbroken)


def check_an_interrupt_in_the_solver_waits_for_the_end_of_the_step():
    model, unbroken = model_with(), model_with()
    handler = signal.getsignal(signal.SIGINT)
    model._integrator.stepper.engine.solver.ksp.setMonitor(
        lambda *_: control_c() if is_last_rank() and model.steps == 1 else None
    )
    with pytest.raises(KeyboardInterrupt):
        model.advance(6000)
    model._integrator.stepper.engine.solver.ksp.monitorCancel()
    assert model.steps == 2 and signal.getsignal(signal.SIGINT) is handler
    model.step()
    unbroken.advance(1800)
    assert_alike(model, unbroken)


def check_tracers_take_their_sources():
    def forcing(model):
        model.state.tracers["written"] += model.dt
        return Tendencies(
            tracers={"age": 1.0, "q": -1e-4 * model.field("q"), "sum": model.field("age")}
        )

    tracers = dict.fromkeys(("age", "written", "sum"), lambda lon, lat, z: 0.0) | {"q": smoke}
    for wind in (None, lambda lon, lat, z, time: (20 * np.cos(lat), 0, 0)):
        model = model_with(forcing=forcing, tracers=tracers, prescribed_wind=wind)
        start = model.monitor()["q_mass"]
        model.advance(1800)
        np.testing.assert_allclose([model.field("age"), model.field("written")], 1800, rtol=1e-12)
        np.testing.assert_allclose(model.field("sum"), 600 * (600 + 1200), rtol=1e-12)
        assert model.monitor()["q_mass"] == pytest.approx(start * 0.94**3, rel=1e-12)


def test_steps_are_whole():
    """test_model_interface.py runs this on three ranks."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        check_a_failed_step_changes_nothing()
        check_an_interrupt_in_the_solver_waits_for_the_end_of_the_step()
    finally:
        signal.signal(signal.SIGINT, before)
    check_tracers_take_their_sources()


def swaying(lon, lat, z, time):
    lat *= 180 / np.pi  # its own copy
    if time == 1500:
        raise OSError("the file of winds ends")
    return 10 * np.cos(np.radians(lat)) * (1 - time / 1200), 0, 0


def test_a_prescribed_wind_is_that_of_the_models_time():
    model = model_with(prescribed_wind=swaying)
    start = model.field("u").copy()
    model.step()
    np.testing.assert_allclose(model.field("u"), start / 2, atol=1e-12)
    model.step()
    assert model.monitor()["max_wind"] == 0
    before = model.snapshot()
    with pytest.raises(OSError, match="ends"):
        model.step()
    np.testing.assert_equal(model.snapshot(), before)


@pytest.mark.parametrize("dt, steps, time", [(0.7, 90, 63), (0.1, 3, 0.3), (3600 / 7, 49, 25200)])
def test_a_time_that_the_steps_divide_is_met_exactly(dt, steps, time):
    model = model_with(dt=dt)
    model.steps = steps
    assert model.time == time
    expected = np.datetime64("2000-01-01") + np.timedelta64(round(1e3 * time), "ms")
    assert model.to_xarray("u").time.values == expected


def test_a_loop_of_advance_does_not_drift():
    model = model_with(prescribed_wind=lambda *_: (0, 0, 0), tracers=None)
    for duration in (900, 150, 600, 1000 / 3):
        model.steps = 0
        for call in range(1, 7):
            model.advance(duration)
            assert -1e-6 < model.time - call * duration < model.dt - 1e-6
    model.advance(100)
    model.step()  # which starts the count afresh
    steps = model.steps
    model.advance(100)
    assert model.steps == steps + 1


def test_running_sums_are_monitored_saved_and_taken_back():
    model = model_with(forcing=lambda model: Tendencies(theta=-1.0 if model.steps == 2 else 1e-4))
    model.advance(1200)
    put_in = model.monitor()["energy_input"]
    assert put_in > 0
    with pytest.raises(dyncore.ModelFailure):
        model.step()
    snapshot = model.snapshot()
    for steps, total in ((0, 0), (2, put_in)):
        model.restore(snapshot, steps)
        assert model.monitor()["energy_input"] == total
