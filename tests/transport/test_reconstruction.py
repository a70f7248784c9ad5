"""The vertical weights against exact answers."""

import numpy as np
import pytest

from transport.reconstruction import vertical_weights

QUADRATIC = np.sqrt(15 * np.linspace(0, 1, 31) ** 2 + 1) - 1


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
