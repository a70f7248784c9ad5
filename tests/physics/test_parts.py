"""Parts of the physics in a model: ours, and a user's."""

import numpy as np
import pytest
from moist_models import all_water, difference, hill, largest

import dyncore
from dyncore import physics
from dyncore.physics.laplacian import Laplacian
from transport.columns.grid import Grid
from transport.cubed_sphere import CubedSphere


class Counter(physics.Physics):
    def state(self):
        return {"calls": dyncore.Described(lambda air: 0, "1"), "first": lambda air: air.theta}

    def slow(self, air):
        air.state["calls"] += 1

    def fast(self, air):
        air.state["calls"] = air.state["calls"] + 10


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_under_mpi
def test_slow_physics_acts_as_a_forcing_does_even_if_only_one_rank_has_any():
    def rates(lon, lat):
        return (lat > 1.2)[:, None] * np.ones(7)

    def push(air):
        if (rate := rates(air.lon, air.lat)).any():
            air.theta += 1e-4 * air.dt * rate
            air.v = air.v + 1e-4 * air.dt * rate[:, 1:]
            air.tracers["smoke"] += air.dt * rate[:, 1:]

    def forcing(model):
        rate = rates(model.mesh.lon, model.mesh.lat)
        return dyncore.Tendencies(1e-4 * rate, v=1e-4 * rate[:, 1:], tracers={"smoke": rate[:, 1:]})

    same = {"tracers": {"smoke": lambda *_: 0.0}}
    options = {"solver_rtol": 1e-11, "outer_iterations": 5}
    one, other = (
        hill(None, same | own, **options) for own in ({"physics": [push]}, {"forcing": forcing})
    )
    one.step(), other.step()
    assert difference(one, other, ["theta", "v"]) < 1e-8  # 2e-10, of 0.36
    assert difference(one, other, ["smoke"]) < 1e-7  # 1e-9, of 3600
    put_in = other.monitor()["energy_input"]
    assert one.monitor()["energy_input"] == pytest.approx(put_in, rel=1e-8)


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_under_mpi
def test_friction_acts_on_the_faces_as_a_forcings_drag_does():
    def fraction(lat):
        return 0.3 * (lat > 1.2)[:, None] * np.ones(6)

    def brake(air):
        if (taken := fraction(air.lat)).any():
            air.u, air.v, air.slowed = air.u * (1 - taken), air.v * (1 - taken), taken

    def forcing(model):
        return dyncore.Tendencies(drag=fraction(model.mesh.lat) / model.dt)

    one, other = (
        hill(None, own, solver_rtol=1e-11) for own in ({"physics": [brake]}, {"forcing": forcing})
    )
    one.step(), other.step()
    assert difference(one, other, "uv") < 1e-9
    put_in = other.monitor()["energy_input"]
    assert put_in < 0 and one.monitor()["energy_input"] == pytest.approx(put_in, rel=1e-8)


def test_only_the_last_fast_call_counts_and_state_is_a_field():
    model = hill(setup={"physics": [Counter()]}, outer_iterations=3)
    first = model.field("theta").copy()
    model.advance(2 * model.dt)
    assert model.monitor()["mean_calls"] == pytest.approx(22)
    fields = model.to_xarray()
    assert (fields.calls == 22).all() and (fields["first"][0].T == first).all()


def test_large_scale_rain_leaves_saturated_air_and_falls_as_reported():
    model = hill(setup={"physics": [physics.LargeScaleCondensation()]}, dt=300)
    assert model.field("relative_humidity").max() > 1.1
    model.step()
    fallen = model.dt * model.field("precipitation") @ model.mesh.cell_area
    assert fallen == pytest.approx(model.monitor()["fallen_mass"]) and fallen > 0
    model.advance(5 * model.dt)
    assert 0.95 < model.field("relative_humidity").max() < 1.001
    assert not model.field("cloud").any()


def test_kesslers_cloud_is_saturated_as_the_field_has_it():
    model = hill(setup={"physics": [physics.Kessler()]}, dt=10)
    model.advance(10 * model.dt)
    humidity = model.field("relative_humidity")[model.field("cloud") > 1e-6]
    assert humidity.size > 10 and humidity == pytest.approx(1, abs=0.01)  # a solve follows it


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_under_mpi
@pytest.mark.parametrize("capacity", [1e7, 100])
def test_air_and_slab_together_gain_what_enters_at_the_lid(capacity):
    heats = []

    def heat(air):
        sensible = air.planet.heat_capacity * air.temperature
        heats.append(np.sum(air.mass * (sensible + physics.LATENT_HEAT * air.vapour), axis=1))

    parts = physics.SlabOcean(295.0, capacity), physics.GreyRadiation(), physics.BoundaryLayer()
    model = hill(setup={"physics": [heat, *parts, heat]})
    model.step()
    gain = heats[1] - heats[0] + capacity * (model.field("sea_temperature") - 295)
    assert gain / model.dt == pytest.approx(model.field("net_radiation"), abs=1e-8)
    assert largest(model, model.field("evaporation")) > 1e-5
    assert largest(model, np.abs(model.field("sea_temperature") - 295)) < 60


def test_the_sea_gives_the_lowest_layer_its_bulk_fluxes():
    seen = []

    def look(air):
        seen.append({name: getattr(air, name).copy() for name in ("theta", "u", "v", "slowed")})
        seen[-1] |= {"depth": air.layer_height[:, 0], "sea": 300 / air.layer_exner[:, 0]}

    model = hill(setup={"physics": [look, physics.BoundaryLayer(300.0, mixing="none"), look]})
    model.step()
    old, new = seen
    swept = np.hypot(old["u"][:, 0], old["v"][:, 0]) * model.dt / old["depth"]
    before, after = (each["theta"][:, :2].mean(axis=1) for each in seen)
    assert after - before == pytest.approx(0.0011 * swept * (old["sea"] - after), abs=1e-12)
    drag = 7e-4 + 6.5e-5 * np.minimum(swept * old["depth"] / model.dt, 20)
    assert new["u"][:, 0] - old["u"][:, 0] == pytest.approx(-drag * swept * new["u"][:, 0])
    assert new["u"] == pytest.approx((1 - new["slowed"]) * old["u"])


def test_the_laplacian_converges_on_a_harmonic_that_is_tilted_across_the_cube():
    errors = []
    for n in (8, 16):
        grid = Grid(CubedSphere(n), 2 * n)
        x, y, z = grid.horizontal.points(grid.columns).T[..., None]
        height = np.broadcast_to((np.arange(2 * n) + 0.5) / (2 * n), (len(x), 2 * n))
        laplacian = Laplacian(grid, height, 1 / (2 * n) + 0 * height, 1 + 0 * height)
        laplacian.set_mass(np.ones(height.shape))
        mode = (x * y + 2 * y * z) * np.cos(np.pi * height)
        weights = grid.horizontal.areas(grid.columns)[:, None] * mode
        found = (laplacian.diffused(mode, 1e-7) - mode) / 1e-7
        errors.append(np.sum(weights * found) / np.sum(weights * mode) + 6 + np.pi**2)
        assert np.std(found + (6 + np.pi**2) * mode) < 0.3 * np.std(mode)  # 0.25 and 0.16
    assert abs(errors[1]) < min(0.05, abs(errors[0]) / 3.5)  # 0.13 and 0.031, of 16


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_under_mpi
def test_diffusion_keeps_water_and_takes_no_more_than_there_is():
    def reference(lon, lat, z):
        return dyncore.Atmosphere(1e5, 300.0, vapour=0.01 * np.sin(3 * lat + z / 2e3) ** 2)

    model = hill(setup={"physics": [physics.Diffusion(100.0, 300.0, reference=reference)]})
    water = all_water(model)
    model.advance(3 * model.dt)
    assert all_water(model) == pytest.approx(water, rel=1e-14)
    assert largest(model, -model.field("vapour")) <= 0


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_under_mpi
def test_diffusion_only_smooths_at_a_step_far_beyond_the_explicit_limit():
    seen = []

    def look(air):
        seen.append([air.theta.copy(), air.vapour.copy(), np.hypot(air.u, air.v), air.mass.copy()])

    def undo(air):
        """The dynamics is spared such a jolt."""
        air.theta, air.u, air.v, air.w = seen[0][0], *(model.field(name) for name in "uv"), 0

    model = hill(setup={"physics": [look, physics.Diffusion(3e9, 3e9), look, undo]})
    model.step()
    (theta, vapour, speed, mass), (new_theta, new_vapour, new_speed, _) = seen
    assert largest(model, new_speed) < largest(model, speed)
    weight, total = model.mesh.cell_area[:, None] * mass, model.mesh.comm.allreduce
    for old, new in (theta, new_theta), (vapour, new_vapour):
        assert largest(model, new) < largest(model, old)
        assert largest(model, -new) < largest(model, -old)
        assert total(np.sum(weight * new)) == pytest.approx(total(np.sum(weight * old)), rel=1e-13)
    assert np.ptp(new_theta, axis=1).max() < 1e-2  # K


def test_viscosity_slows_a_rotation_at_the_exact_rate():
    """Each Cartesian component is a harmonic of degree 1."""
    planet, changes = dyncore.Planet(radius=5e3, geometry="shallow", gravity_law="constant"), []
    mesh = dyncore.Mesh("C12L6", top=3e3, planet=planet)
    parts = [physics.Diffusion(10.0, 0.0), lambda air: changes.append(air.u - model.field("u"))]

    def start(lon, lat, z):
        return dyncore.Atmosphere(1e5 * np.exp(-z / 8.78e3), 300.0, np.cos(lat))

    model = dyncore.Model(mesh, start, dt=1, physics=parts, pressure_levels=85000)
    u = model.field("u").copy()
    model.step()
    assert np.sum(changes[0] * u) / np.sum(u * u) == pytest.approx(-2 * 10 / 5e3**2, rel=0.01)


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_under_mpi
def test_limited_transport_keeps_the_chlorine_uniform_across_the_terminator():
    chemistry = physics.Terminator()
    setup = {"prescribed_wind": lambda lon, lat, z, time: (40 * np.cos(lat), 0.0, 0.0)}
    setup |= {"tracers": chemistry.tracers(), "physics": chemistry, "orography": None}
    model = hill(None, setup, mesh="C8L6", dt="2h", limit_tracers=True)
    first = model.monitor()["cl_mass"]
    model.advance(200 * model.dt)
    atoms, molecules = model.field("cl"), model.field("cl2")
    assert largest(model, np.abs((atoms + 2 * molecules) / 4e-6 - 1)) < 1e-12
    assert largest(model, -np.minimum(atoms, molecules)) < 1e-20
    assert model.monitor()["cl_mass"] > 1.1 * first  # it outlasts the dusk


@pytest.mark.parametrize(
    "parts, message",
    [
        ([physics.Kessler()], "Kessler needs water, but the model is dry"),
        ([physics.Kessler], r"write Kessler\(...\)"),
        (["kessler"], "must list functions or parts"),
        ([physics.Physics()], "would do nothing"),
        ([physics.BoundaryLayer()], "give a sea_temperature, or list a SlabOcean"),
        ([physics.BoundaryLayer(28.0)], "Give it in kelvin"),
        ([physics.BoundaryLayer(300.0), physics.SlabOcean(300.0)], "keep one"),
        ([Counter(), Counter()], "cannot keep a calls"),
        ([physics.Terminator()], "needs the tracer cl"),
        ([physics.Diffusion(0.0, 1e13)], "diffusivity of 1e.13 m2/s would need over 1000 substeps"),
    ],
)
def test_bad_physics_is_named(parts, message):
    with pytest.raises(dyncore.InputError, match=message):
        hill(None, {"physics": parts})


@pytest.mark.parallel([1, 3])
def test_a_check_of_all_columns_does_not_depend_on_the_ranks():
    def lake(lon, lat):
        return np.where(dyncore.great_circle_angle(lon, lat, 0.2, 0.2) < 0.2, 280.0, 40.0)

    class Patchy(physics.Physics):
        def state(self):
            return {"first": lambda air: air.theta if lake(air.lon, air.lat).max() > 40 else 0}

    mesh = dyncore.Mesh("C4L6", top=12e3)
    start = dyncore.hydrostatic_atmosphere(mesh.planet, 250)
    assert mesh.comm.allreduce(int(lake(mesh.lon, mesh.lat).max() > 40)) == 1
    for parts in [physics.BoundaryLayer(lake)], [physics.GreyRadiation(), physics.SlabOcean(lake)]:
        dyncore.Model(mesh, start, dt=600, physics=parts).step()
    with pytest.raises(dyncore.InputError, match="is 28 at most. Give it in kelvin"):
        dyncore.Model(mesh, start, dt=600, physics=physics.SlabOcean(lambda *at: lake(*at) / 10))
    if mesh.comm.size > 1:
        with pytest.raises(dyncore.InputError, match="first must have the same axes on every rank"):
            dyncore.Model(mesh, start, dt=600, physics=Patchy())


def drain(air):
    air.vapour[air.lat > 1.2] -= 0.1


def spoil(air):
    air.theta[air.lat > 1.2] = np.nan


def squeeze(air):
    air.exner[air.lat > 1.2] *= 2


def misspell(air):
    if (air.lat > 1.2).any():
        air.vapor = 0


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_under_mpi
def test_a_fault_in_a_step_is_named_on_every_rank_and_loses_nothing():
    class Faulty(physics.Physics):
        fault = None

        def fast(self, air):
            return self.fault and self.fault(air)

    faulty = Faulty()
    model = hill(setup={"physics": [Counter(), physics.Kessler(), faulty]})
    model.step()
    before = model.snapshot()
    for faulty.fault, error, message in (
        (drain, dyncore.ModelFailure, "Faulty has left negative vapour: -0.1 at longitude"),
        (spoil, dyncore.ModelFailure, "after the physics Faulty, theta is not finite at"),
        (squeeze, dyncore.InputError, "Faulty writes to a read-only array"),
        (misspell, dyncore.InputError, "air has no vapor; did you mean vapour"),
        (lambda air: dyncore.Tendencies(), dyncore.InputError, "must change air in place"),
    ):
        with pytest.raises(error, match=message):
            model.step()
        assert all((values == before[name]).all() for name, values in model.snapshot().items())
