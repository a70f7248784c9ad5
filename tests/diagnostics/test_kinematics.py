"""Vorticity, divergence, potential vorticity and omega against exact answers."""

from functools import cache

import numpy as np
import pytest
from mpi4py import MPI

import dyncore
from transport import cubed_sphere

#: Small and fast, so that the deep atmosphere's terms and the slopes all count.
PLANET = dyncore.Planet(radius=2e5, rotation_rate=1e-4, gravity_law="constant")
TOP = 10e3
NAMES = ("vorticity", "divergence", "potential_vorticity")


def hills(lon, lat):
    return 1000 * (1 + np.sin(2 * lon) * np.cos(lat) ** 2 + 0.5 * np.sin(lat))


def position(lon, lat, z):
    lon, lat, z = np.broadcast_arrays(lon, lat, z)
    frame = cubed_sphere.east_north_up(lon, lat)
    return (PLANET.radius + z)[..., None] * frame[..., 2, :], frame


def split(points):
    radius = np.sqrt(np.sum(points**2, axis=-1))
    return points / radius[..., None], (radius - PLANET.radius) / TOP


def horizontal_wind(points):
    """With no symmetry of the cube's. It is linear in height, which six layers resolve."""
    up, height = split(points)
    x, y, z = np.moveaxis(up, -1, 0)
    vector = np.stack([np.sin(2 * y + z), x * z + height * y, np.cos(x - y) * height], axis=-1)
    return 30 * (vector - up * np.sum(vector * up, axis=-1, keepdims=True))


def theta(points):
    up, height = split(points)
    return 300 + 40 * height + 20 * np.sin(up[..., 0] + 2 * up[..., 2]) * up[..., 1]


def air(lon, lat, z, wind=horizontal_wind):
    points, frame = position(lon, lat, z)
    pressure = 1e5 * np.exp(-z / 8e3)
    local = np.einsum("...ai,...i->a...", frame, wind(points))
    return dyncore.Atmosphere(pressure, theta(points) * (pressure / 1e5) ** PLANET.kappa, *local)


def derivatives(function, points):
    """By a complex step, so to rounding. The direction is the first axis."""
    return np.array([function(points + 1e-20j * axis).imag / 1e-20 for axis in np.eye(3)])


def exact(model, wind=horizontal_wind):
    mesh = model.mesh
    points, frame = position(mesh.lon[:, None], mesh.lat[:, None], mesh.layer_height)
    slopes = derivatives(wind, points)
    curl = np.array([slopes[i - 2, ..., i - 1] - slopes[i - 1, ..., i - 2] for i in range(3)])
    absolute = curl + np.array([0, 0, 2 * PLANET.rotation_rate])[:, None, None]
    ertel = np.sum(absolute * derivatives(theta, points), axis=0) / model.field("density")
    return {
        "vorticity": np.einsum("ick,cki->ck", curl, frame[..., 2, :]),
        "divergence": np.einsum("icki->ck", derivatives(horizontal_wind, points)),
        "potential_vorticity": ertel,
    }


@cache
def mesh_of(n, orography=None, alone=False):
    levels = TOP * np.array([0, 0.1, 0.22, 0.38, 0.55, 0.75, 1])
    comm = MPI.COMM_SELF if alone else None
    return dyncore.Mesh(
        f"C{n}L6", top=TOP, levels=levels, planet=PLANET, orography=orography, comm=comm
    )


def blowing(mesh, wind=horizontal_wind, **settings):
    """A prescribed wind is sampled as it is, and is not turned along the ground."""

    def prescribed(lon, lat, z, time):
        state = air(lon, lat, z, wind)
        return state.u, state.v, state.w

    return dyncore.Model(mesh, air, dt=10, prescribed_wind=prescribed, **settings)


def errors(model, wind=horizontal_wind):
    """The largest, over the largest exact value. No wind crosses the ground, as this one would."""
    found = []
    for name, values in exact(model, wind).items():
        layers = np.s_[:, 1:] if name == "potential_vorticity" else np.s_[:]
        found.append(np.abs(model.field(name) - values)[layers].max() / np.abs(values).max())
    return np.array(found)


@pytest.mark.parametrize("orography", [None, hills])
def test_second_order_in_the_maximum_norm(orography):
    coarse, fine = (errors(blowing(mesh_of(n, orography))) for n in (8, 16))
    assert (np.log2(coarse / fine) > 1.7).all() and (fine < 0.01).all()


def test_potential_vorticity_has_the_vertical_winds_part():
    def rising(points):
        up, height = split(points)
        return 300 * up * (up[..., 0] * height)[..., None]

    model = blowing(mesh_of(16), rising)
    wanted = exact(model, rising)["potential_vorticity"]
    part = wanted - exact(model, lambda points: 0 * points)["potential_vorticity"]
    still = blowing(mesh_of(16), lambda points: 0 * points).field("potential_vorticity")
    error = np.abs(model.field("potential_vorticity") - still - part)[:, :-1]  # the lid is shut
    assert error.max() < 0.01 * np.abs(part).max()


def test_global_integrals_vanish_on_any_wind():
    model = blowing(mesh_of(8))
    noisy, random = model.snapshot(), np.random.default_rng(0)
    for name in ("flux_west", "flux_south"):
        noisy[name] *= random.normal(size=noisy[name].shape)
    model.restore(noisy, 0)
    for name in NAMES[:2]:
        parts = model.field(name) * model.mesh.cell_area[:, None]
        assert (np.abs(parts.sum(axis=0)) < 1e-14 * np.abs(parts).sum(axis=0)).all()


@pytest.mark.parametrize("cloud", [None, 0.08])
def test_omega_is_the_convergence_above_plus_advection(cloud):
    """In isothermal air, with a wind V(lon, lat): ω = (p_lid/p_s V·∇p_s - (p - p_lid) ∇·V)."""
    scale = PLANET.gas_constant * 280 / PLANET.gravity / (1 + (cloud or 0))
    planet = dyncore.Planet(gravity_law="constant")

    def state(lon, lat, z):
        pressure = 1e5 * np.exp(0.3 * np.sin(lat) - z / scale)
        return dyncore.Atmosphere(pressure, 280.0, v=10 * np.cos(lat), cloud=cloud)

    mesh = dyncore.Mesh("C8L6", top=6e3, planet=planet)
    model = dyncore.Model(mesh, state, dt=10)
    lat, pressure = mesh.lat[:, None], model.field("pressure")
    lid = state(0, lat, mesh.top).pressure
    wanted = (lid * 3 * np.cos(lat) ** 2 + (pressure - lid) * 20 * np.sin(lat)) / planet.radius
    error = np.abs(model.field("omega") - wanted).max() / np.abs(wanted).max()
    assert error < 0.01


def check_ranks_agree_even_if_only_one_asks_inside_a_forcing(n):
    names, seen = (*NAMES, "omega", "omega_on_pressure", "spin_on_pressure"), {}

    def forcing(model):
        if model.mesh.comm.rank == 1:
            seen.update({name: model.field(name).copy() for name in names})
        return dyncore.Tendencies()

    def assert_agree(values, name):
        whole = alone.field(name)
        np.testing.assert_allclose(values, whole[ids], 0, 1e-11 * np.nanmax(np.abs(whole)))

    spin = {"spin": lambda model: np.abs(model.field("vorticity"))}
    shared = dyncore.Model(mesh_of(n, hills), air, dt=1, forcing=forcing, diagnostics=spin)
    alone = blowing(mesh_of(n, hills, alone=True), diagnostics=spin)
    comm, ids = shared.mesh.comm, shared.mesh.column_ids
    order = np.argsort(np.concatenate(comm.allgather(ids)))

    def copy_state():
        parts = shared.snapshot()
        alone.restore({k: np.concatenate(comm.allgather(a))[order] for k, a in parts.items()}, 0)

    copy_state()
    shared.step()
    assert len(seen) == len(names) * (comm.rank == 1)
    for name, values in seen.items():
        assert_agree(values, name)
    copy_state()
    for name in names:
        assert_agree(shared.field(name), name)


@pytest.mark.slow
@pytest.mark.parallel([2, 3])
def test_ranks_agree_on_other_meshes():
    """test_model_interface.py checks one mesh, in a launch of MPI that it needs anyway."""
    for n in (3, 7):
        check_ranks_agree_even_if_only_one_asks_inside_a_forcing(n)
