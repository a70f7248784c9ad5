"""The vertical weights against exact answers."""

import numpy as np
import pytest

from transport.reconstruction import vertical_weights

QUADRATIC = np.sqrt(15 * np.linspace(0, 1, 31) ** 2 + 1) - 1


def test_uniform_vertical_weights():
    difference, derivative, value, excess = vertical_weights(np.arange(9.0), 16, 3)[:4, ..., 4]
    np.testing.assert_allclose(6 * excess, [[0, -1, 2, -1, 0], [0, 0, -1, 2, -1]], atol=1e-13)
    np.testing.assert_allclose(6 * value, [[-1, 5, 2, 0, 0], [0, 2, 5, -1, 0]], atol=1e-13)
    np.testing.assert_allclose(6 * derivative, [[1, -6, 3, 2, 0], [0, -2, -3, 6, -1]], atol=1e-13)
    np.testing.assert_allclose(difference, derivative, atol=1e-13)


def test_uniform_vertical_weights_of_fifth_order():
    difference, derivative, value, *parts = 60 * vertical_weights(np.arange(13.0), 16, 5)[..., 6]
    excess = sum(parts)
    face, mean = np.array([2, -13, 47, 27, -3]), np.array([0, 0, 30, 30, 0])
    np.testing.assert_allclose(value, [[*face, 0, 0], [0, *face[::-1], 0]], atol=1e-11)
    np.testing.assert_allclose(excess[0, 1:-1], face - mean, atol=1e-11)
    np.testing.assert_allclose(excess[1, 2:], (face - mean)[::-1], atol=1e-11)
    np.testing.assert_allclose(difference, np.roll(value, 1, axis=1) - value, atol=1e-11)
    np.testing.assert_allclose(difference, derivative, atol=1e-11)


def as_matrix(weights, points):
    reach = len(weights) // 2
    matrix = np.zeros((points, points + 2 * reach))
    for k in range(points):
        matrix[k, k : k + len(weights)] = weights[:, k]
    assert not matrix[:, :reach].any() and not matrix[:, -reach:].any()
    return matrix[:, reach:-reach]


@pytest.mark.parametrize("downward", [0, 1])
def test_fifth_order_is_exact_for_a_quartic_where_the_layers_are_even(downward):
    z, inside = QUADRATIC, slice(12, 27)
    difference, derivative, value = vertical_weights(z, 32, 5)[:3, downward]
    means = np.diff(z**5 / 5) / np.diff(z)
    np.testing.assert_allclose((as_matrix(difference, 30) @ means)[inside], np.diff(z**4)[inside])
    np.testing.assert_allclose((as_matrix(value, 30) @ means)[inside], z[inside] ** 4)
    slopes = (as_matrix(derivative, 31) @ z**5) / np.gradient(z)
    np.testing.assert_allclose(slopes[inside], 5 * z[inside] ** 4)


@pytest.mark.parametrize("downward", [0, 1])
@pytest.mark.parametrize("order", [3, 5])
def test_vertical_weights_are_exact_for_a_quadratic_on_stretched_levels(order, downward):
    z = QUADRATIC
    difference, derivative, value = vertical_weights(z, 32, order)[:3, downward]
    means = np.diff(z**3 / 3 - z**2) / np.diff(z)
    points = z**2 - 2 * z
    np.testing.assert_allclose(as_matrix(difference, 30) @ means, np.diff(points), atol=1e-12)
    np.testing.assert_allclose((as_matrix(value, 30) @ means)[1:], points[1:-1], atol=1e-12)
    slopes = (as_matrix(derivative, 31) @ points)[1:-1] / ((z[2:] - z[:-2]) / 2)
    np.testing.assert_allclose(slopes, 2 * z[1:-1] - 2, atol=1e-11)


@pytest.mark.parametrize("downward", [0, 1])
@pytest.mark.parametrize("z", [QUADRATIC, np.linspace(0, 3, 31), 3 - QUADRATIC[::-1]])
@pytest.mark.parametrize("order", [3, 5])
def test_steady_vertical_motion_has_no_growing_mode_of_theta(order, z, downward):
    speed = (-1) ** downward * np.tanh(100 * z) * np.tanh(100 * (3 - z))
    slope = as_matrix(vertical_weights(z, 32, order)[1, downward], 31)[1:-1, 1:-1]
    rates = np.linalg.eigvals(-(2 * speed[1:-1] / (z[2:] - z[:-2]))[:, None] * slope).real
    assert rates.max() < 1e-9 * np.abs(rates).max()


@pytest.mark.parametrize("z", [QUADRATIC, 1.3 ** np.arange(31) - 1])
@pytest.mark.parametrize("sign", [1, -1])
def test_fifth_order_has_no_growing_mode_where_layers_are_strongly_stretched(z, sign):
    speed = sign * np.sin(np.pi * z / z[-1])
    weights = vertical_weights(z, 32, 5)[1, int(sign < 0)]
    rates = np.linalg.eigvals(-(speed / np.gradient(z))[:, None] * as_matrix(weights, 31)).real
    assert rates.max() < 1e-3 * np.abs(rates).max()
