"""The weights that turn cell means into values on faces. NumPy alone."""

import numpy as np

from transport import cubed_sphere
from transport.columns.geometry import GAUSS


def edge_weights(n: int, columns: np.ndarray) -> np.ndarray:
    """Weights (..., side, 9) on `cubed_sphere.surroundings` for the mean along each edge.

    A quadratic in azimuthal equidistant coordinates has the column's own mean exactly, and its
    neighbours' means in the least-squares sense.
    """
    # All six panels are alike.
    distinct, copies = np.unique(columns % (n * n), return_inverse=True)
    stencil = cubed_sphere.surroundings(n, distinct)
    centre = cubed_sphere.column_directions(n, distinct)
    first_axis = cubed_sphere.direction_derivatives(n, distinct)[0]
    first_axis /= np.linalg.norm(first_axis, axis=-1, keepdims=True)
    frame = np.stack([first_axis, np.cross(centre, first_axis), centre], axis=1)

    def monomials(cells: np.ndarray, x: float, y: float) -> np.ndarray:
        points = cubed_sphere.column_directions(n, cells, x, y)
        p, q, along = np.einsum("cab,csb->acs", frame, points)
        stretch = (2 * n / np.pi) / np.sinc(np.arctan2(np.hypot(p, q), along) / np.pi)
        p, q = p * stretch, q * stretch
        return np.stack([p, q, p * p, p * q, q * q], axis=-1)

    own = distinct[:, None]
    means = np.sum([v * w * monomials(stencil, x, y) for x, v in GAUSS for y, w in GAUSS], axis=0)
    edges = np.concatenate(
        [sum(w * monomials(own, x, y) for y, w in GAUSS) for x in (0, 1)]
        + [sum(w * monomials(own, x, y) for x, w in GAUSS) for y in (0, 1)],
        axis=1,
    )
    # Measuring everything from the column's own mean builds the constraint in.
    importance = cubed_sphere.solid_angles(n, stencil[:, 1:]) * (stencil[:, 1:] != own)
    design = importance[..., None] * (means[:, 1:] - means[:, :1])
    others = (edges - means[:, :1]) @ np.linalg.pinv(design) * importance[:, None, :]
    weights = np.concatenate([1 - others.sum(axis=-1, keepdims=True), others], axis=-1)
    return weights[copies.reshape(columns.shape)]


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
