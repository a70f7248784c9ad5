"""The weights that turn the values in a column into values on its levels. NumPy alone."""

import numpy as np

#: The first of some neighbouring layers or levels, and their weights.
Fit = tuple[int, np.ndarray]
#: The shares of the curvature on three levels, from upwind, that raise a face's order from 3 to 5.
_CURVATURE_SHARES = (0.2, 0.1, -0.3)
#: Where a stencil's layers differ in depth by this factor, fifth order would have growing modes.
_MOST_STRETCH = 1.5


def vertical_weights(levels: np.ndarray, slots: int, order: int) -> np.ndarray:
    """Weights (operator, flow up or down, order + 2 points about k, k), as in vertical.c.

    The operators are the upwind difference across a layer, the upwind derivative on a level
    times its spacing, the upwind value on a level, what third-order upwinding adds at a layer's
    centre to the mean of its two levels, and what fifth order adds to that. None changes when the
    heights are shifted or stretched, so one set serves every column, over orography too. Where a
    fifth-order stencil would pass the ground or the lid, or span layers of very different depths,
    the order is 3.
    """
    layers, reach = len(levels) - 1, (order + 1) // 2
    weights = np.zeros((5, 2, 2 * reach + 1, slots))
    difference, derivative, value, excess, sharpening = weights

    def add(target: np.ndarray, k: int, fit: Fit, factor: float = 1) -> None:
        first = fit[0] - k + reach
        target[first : first + len(fit[1]), k] += factor * fit[1]

    for k in range(layers):
        add(difference[0], k, _value(levels, k, k + 1, order))
        add(difference[0], k, _value(levels, max(k - 1, 0), k, order), -1)
        add(difference[1], k, _value(levels, min(k + 1, layers - 1), k + 1, order))
        add(difference[1], k, _value(levels, k, k, order), -1)
    for k in range(1, layers):
        for downward in (0, 1):
            add(derivative[downward], k, _upwind_slope(levels, k, downward, order))
            add(value[downward], k, _value(levels, k - 1 + downward, k, order))
            layer = k - downward
            add(excess[downward], layer, _curvature(levels, k, layer), -1)
            if order == 5 and _is_even(levels, k - 3, k + 3):
                for step, share in zip((-1, 0, 1), _CURVATURE_SHARES):
                    level = k - step if downward else k + step
                    add(sharpening[downward], layer, _curvature(levels, level, layer), share)
    return weights


def _is_even(levels: np.ndarray, lowest: int, highest: int) -> bool:
    """Whether these levels exist, and the layers between them are of about one depth."""
    if lowest < 0 or highest >= len(levels):
        return False
    depths = np.diff(levels[lowest : highest + 1])
    return bool(depths.max() < _MOST_STRETCH * depths.min())


def _curvature(levels: np.ndarray, level: int, layer: int) -> Fit:
    """The layer's Δz²/6 times the second derivative on the level."""
    z = (levels[level - 1 : level + 2] - levels[level]) / (levels[layer + 1] - levels[layer])
    return level - 1, np.linalg.solve(np.vander(z, increasing=True).T, [0.0, 0.0, 1 / 3])


def _value(levels: np.ndarray, layer: int, level: int, order: int) -> Fit:
    """The value on `level` of the polynomial that has the means of the layers about `layer`."""
    layers = len(levels) - 1
    count = order if _is_even(levels, layer - 2, layer + 3) else 3
    first = min(max(layer - count // 2, 0), layers - count)
    z = (levels[first : first + count + 1] - levels[level]) / (levels[layer + 1] - levels[layer])
    means = np.array([np.diff(z**power) / (power * np.diff(z)) for power in range(1, count + 1)])
    return first, np.linalg.solve(means, np.eye(count)[0])


def _upwind_slope(levels: np.ndarray, level: int, downward: int, order: int) -> Fit:
    """The slope on `level` times its spacing, from the polynomial through order + 1 levels.

    A ground or lid that lies downwind is left out, which lowers the order. No flow changes the
    value there, and on stretched levels its neighbour would run away from it exponentially.
    """
    lid = len(levels) - 1
    if order == 5 and _is_even(levels, level - 3, level + 3):
        first = level - 3 + downward
        end = first + 6
    else:
        first = min(max(level - 2 + downward, 0), lid - 3)
        end = first + 4
        first += downward and level == 1
        end -= not downward and level == lid - 1
    z = 2 * (levels[first:end] - levels[level]) / (levels[level + 1] - levels[level - 1])
    return first, np.linalg.solve(np.vander(z, increasing=True).T, np.eye(len(z))[1])
