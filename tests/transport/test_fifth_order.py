"""Fifth-order transport along the layers, against exact answers."""

import numpy as np
import pytest
from mpi4py import MPI

from transport import Transport
from transport.cubed_sphere import CubedSphere, cube_points, directions
from transport.horizontal_mesh import REACH

LEVELS = np.linspace(0, 1e-6, 7)


def turning(tilt, towards):
    """A unit rate of rotation, about an axis that leans away from the longitude `towards`."""

    def wind(lon, lat, z):
        east = np.cos(lat) * np.cos(tilt) + np.sin(lat) * np.cos(lon - towards) * np.sin(tilt)
        return east, -np.sin(lon - towards) * np.sin(tilt), 0

    return wind


def test_grid_lines_go_on_beyond_a_panel_at_fourth_order():
    errors = []
    for n in 24, 48:
        mesh = CubedSphere(n)
        columns = mesh.all_columns()
        cells, weights = mesh.grid_lines(columns)
        found = np.sum(weights * np.exp(mesh.points(columns) @ [0.5, -1, 0.3])[cells], axis=-1)
        steps = 0.5 + np.arange(-REACH, REACH + 1)
        lines = [[(x, 0.5) for x in steps], [(0.5, y) for y in steps]]
        points = np.array([[cube_points(n, columns, *at) for at in line] for line in lines])
        exact = np.exp(directions(n, points) @ [0.5, -1, 0.3]).transpose(2, 0, 1)
        errors.append(np.abs(found - exact).max())
    assert np.log2(errors[0] / errors[1]) > 3.5


@pytest.mark.parametrize("form", ["advect", "conserve"])
def test_a_bump_converges_at_fourth_order_or_better_within_a_panel(form):
    errors = []
    for n in 48, 96:
        flow = Transport(n, LEVELS, radius=1)
        flow.set_wind(turning(0, 0))

        def bump(lon, flow=flow):
            return np.exp(-((flow.lon - lon) ** 2 + flow.lat**2) / 0.1**2) + 0 * flow.volume

        values = bump(-0.05)
        for _ in range(n // 2):
            values = getattr(flow, form)(values, 0.2 / n)
        errors.append(np.sqrt(np.mean((values - bump(0.05)) ** 2)))
    assert np.log2(errors[0] / errors[1]) > 4


def test_a_bump_that_passes_the_cubes_corners_keeps_its_shape():
    errors = []
    for order in 3, 5:
        flow = Transport(24, LEVELS, radius=1, order=order)
        flow.set_wind(turning(np.pi / 4, 0))
        angle = np.arccos(np.cos(flow.lat) * np.sin(flow.lon))
        values = start = np.exp(-((angle / 0.25) ** 2)) + 0 * flow.volume
        for _ in range(288):
            values = flow.conserve(values, 2 * np.pi / 288)
        errors.append(np.linalg.norm(values - start) / np.linalg.norm(start))
    assert errors[1] < 0.04 and errors[0] > 0.2


@pytest.mark.parametrize("n", [6, 7])
@pytest.mark.parametrize("courant", [0.95, 3.8])
def test_noise_decays_on_the_coarsest_meshes(n, courant):
    flow = Transport(n, LEVELS, radius=1)
    flow.set_wind(turning(1.2, 0.3))
    values, sizes = np.random.default_rng(0).normal(size=flow.volume.shape), [1.0]
    for _ in range(2):
        for _ in range(int(400 / courant)):
            values = flow.conserve(values, courant / flow.courant_number(1.0))
        sizes.append(values.std())
    assert sizes[0] > sizes[1] > sizes[2]


@pytest.mark.parallel([3])
@pytest.mark.parametrize("n", [6, 13])
def test_the_halo_holds_all_that_the_stencils_read(n):
    results = []
    for comm in MPI.COMM_WORLD, MPI.COMM_SELF:
        flow = Transport(n, LEVELS, radius=1, comm=comm)
        values = np.random.default_rng(0).normal(size=(6 * n * n, 6))[flow.column_ids]
        for tilt in 1.2, 1.2 + np.pi:
            flow.set_wind(turning(tilt, 0.3))
            values = flow.conserve(flow.advect(values, 0.05), 0.05)
        results.append((flow.column_ids, values))
    (columns, shared), (_, alone) = results
    np.testing.assert_allclose(shared, alone[columns], atol=1e-12)
