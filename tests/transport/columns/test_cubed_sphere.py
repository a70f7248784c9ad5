"""Numbering, partition and reconstruction weights: all that needs no kernel."""

import numpy as np
import pytest

from transport import cubed_sphere
from transport.columns import partition
from transport.cubed_sphere import CubedSphere
from transport.reconstruction import vertical_weights

QUADRATIC = np.sqrt(15 * np.linspace(0, 1, 31) ** 2 + 1) - 1


@pytest.mark.parametrize("n", [3, 4, 7])
def test_every_east_or_north_side_is_a_neighbours_west_or_south(n):
    columns = np.arange(6 * n * n)
    beyond, facing = cubed_sphere.neighbours(n, columns), cubed_sphere.facing_sides(n, columns)
    assert (facing % 2 == [1, 0, 1, 0]).all()
    midpoints = np.stack(
        [cubed_sphere.cube_points(n, columns, *at) for at in cubed_sphere.SIDE_MIDPOINTS], axis=1
    )
    np.testing.assert_array_equal(midpoints[beyond, facing], midpoints)


@pytest.mark.parametrize("n", [3, 4, 7])
def test_surroundings_are_the_columns_that_share_a_vertex(n):
    points, corners = cubed_sphere.vertices(n)
    assert len(np.unique(points, axis=0)) == 6 * n * n + 2
    for column, found in enumerate(cubed_sphere.surroundings(n, np.arange(6 * n * n))):
        assert set(found) == set(np.flatnonzero(np.isin(corners, corners[column]).any(axis=1)))


def test_areas_sum_to_the_sphere():
    assert cubed_sphere.solid_angles(7, np.arange(294)).sum() == pytest.approx(4 * np.pi, rel=1e-14)


@pytest.mark.parametrize("n", [3, 5, 7, 12, 25, 48])
@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 13])
def test_partition_is_balanced_and_keeps_families_together(n, ranks):
    owners = partition.owners(CubedSphere(n), ranks)
    counts = np.bincount(owners, minlength=ranks)
    assert counts.max() <= 1.1 * counts.mean() + 1
    assert counts.min() > 0
    ancestors = np.arange(6 * n * n)
    for mesh in partition.hierarchy(CubedSphere(n), ranks)[:-1]:
        ancestors = mesh.parents(ancestors)
    assert len(set(zip(ancestors, owners, strict=True))) == len(set(ancestors))


def test_edge_weights_tend_to_those_of_the_plane():
    n = 201
    east = CubedSphere(n).edge_weights(np.array([n * n // 2]))[0, cubed_sphere.EAST]
    np.testing.assert_allclose(30 * east, [27, -1, 4, -1, -1, -2, 3, -2, 3], atol=1e-3)


def test_uniform_vertical_weights():
    difference, derivative, value, excess = vertical_weights(np.arange(9.0), 16)[..., 4]
    np.testing.assert_allclose(6 * excess, [[0, -1, 2, -1, 0], [0, 0, -1, 2, -1]], atol=1e-13)
    np.testing.assert_allclose(6 * value, [[-1, 5, 2, 0, 0], [0, 2, 5, -1, 0]], atol=1e-13)
    np.testing.assert_allclose(6 * derivative, [[1, -6, 3, 2, 0], [0, -2, -3, 6, -1]], atol=1e-13)
    np.testing.assert_allclose(difference, derivative, atol=1e-13)


def as_matrix(weights, points):
    matrix = np.zeros((points, points + 4))
    for k in range(points):
        matrix[k, k : k + 5] = weights[:, k]
    assert not matrix[:, [0, 1, -2, -1]].any()
    return matrix[:, 2:-2]


@pytest.mark.parametrize("downward", [0, 1])
def test_vertical_weights_are_exact_for_a_quadratic_on_stretched_levels(downward):
    z = QUADRATIC
    difference, derivative, value = vertical_weights(z, 32)[:3, downward]
    means = np.diff(z**3 / 3 - z**2) / np.diff(z)
    points = z**2 - 2 * z
    np.testing.assert_allclose(as_matrix(difference, 30) @ means, np.diff(points), atol=1e-12)
    np.testing.assert_allclose((as_matrix(value, 30) @ means)[1:], points[1:-1], atol=1e-12)
    slopes = (as_matrix(derivative, 31) @ points)[1:-1] / ((z[2:] - z[:-2]) / 2)
    np.testing.assert_allclose(slopes, 2 * z[1:-1] - 2, atol=1e-11)


@pytest.mark.parametrize("downward", [0, 1])
@pytest.mark.parametrize("z", [QUADRATIC, np.linspace(0, 3, 31), 3 - QUADRATIC[::-1]])
def test_steady_vertical_motion_has_no_growing_mode_of_theta(z, downward):
    speed = (-1) ** downward * np.tanh(100 * z) * np.tanh(100 * (3 - z))
    slope = as_matrix(vertical_weights(z, 32)[1, downward], 31)[1:-1, 1:-1]
    rates = np.linalg.eigvals(-(2 * speed[1:-1] / (z[2:] - z[:-2]))[:, None] * slope).real
    assert rates.max() < 1e-9 * np.abs(rates).max()
