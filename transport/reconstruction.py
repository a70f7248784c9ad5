"""The weights that turn the values in a column into values on its levels. NumPy alone."""

import numpy as np


def vertical_weights(levels: np.ndarray, slots: int) -> np.ndarray:
    """Weights (operator, flow up or down, k - 2 .. k + 2, k): `vertical_weights` in vertical.c.

    The operators are the upwind difference across a layer, the upwind derivative on a level
    times its spacing, the upwind value on a level, and what upwinding adds at a layer's centre to
    the mean of its two levels. None changes when the heights are shifted or stretched, so one set
    serves every column, over orography too.
    """
    layers = len(levels) - 1
    weights = np.zeros((4, 2, 5, slots))
    difference, derivative, value, excess = weights

    def add(target: np.ndarray, k: int, fit: tuple[int, np.ndarray], sign: int = 1) -> None:
        first = fit[0] - k + 2
        target[first : first + len(fit[1]), k] += sign * fit[1]

    for k in range(layers):
        add(difference[0], k, _quadratic_value(levels, k, k + 1))
        add(difference[0], k, _quadratic_value(levels, max(k - 1, 0), k), -1)
        add(difference[1], k, _quadratic_value(levels, min(k + 1, layers - 1), k + 1))
        add(difference[1], k, _quadratic_value(levels, k, k), -1)
    for k in range(1, layers):
        for downward in (0, 1):
            add(derivative[downward], k, _upwind_slope(levels, k, downward))
            add(value[downward], k, _quadratic_value(levels, k - 1 + downward, k))
            add(excess[downward], k - downward, _curvature(levels, k, k - downward), -1)
    return weights


def _curvature(levels: np.ndarray, level: int, layer: int) -> tuple[int, np.ndarray]:
    """The first of three levels, and their weights for Δz²/6 times the second derivative."""
    z = (levels[level - 1 : level + 2] - levels[level]) / (levels[layer + 1] - levels[layer])
    return level - 1, np.linalg.solve(np.vander(z, increasing=True).T, [0.0, 0.0, 1 / 3])


def _quadratic_value(levels: np.ndarray, layer: int, level: int) -> tuple[int, np.ndarray]:
    """The first of three layers about `layer`, and their weights for the value on `level`."""
    first = min(max(layer - 1, 0), len(levels) - 4)
    z = (levels[first : first + 4] - levels[level]) / (levels[layer + 1] - levels[layer])
    means = np.array([np.diff(z**power) / (power * np.diff(z)) for power in (1, 2, 3)])
    return first, np.linalg.solve(means, [1.0, 0.0, 0.0])


def _upwind_slope(levels: np.ndarray, level: int, downward: int) -> tuple[int, np.ndarray]:
    """The first of four levels, and their cubic's weights for the slope on `level` × its spacing.

    A ground or lid that lies downwind is left out, which leaves a quadratic. No flow changes the
    value there, and on stretched levels its neighbour would run away from it exponentially.
    """
    lid = len(levels) - 1
    first = min(max(level - 2 + downward, 0), lid - 3)
    end = first + 4
    if downward and level == 1:
        first += 1
    if not downward and level == lid - 1:
        end -= 1
    z = 2 * (levels[first:end] - levels[level]) / (levels[level + 1] - levels[level - 1])
    return first, np.linalg.solve(np.vander(z, increasing=True).T, np.eye(len(z))[1])
