"""Numbering and directions of the equiangular cubed sphere Cn, in NumPy alone.

Column (panel, j, i) has the canonical number (panel n + j) n + i. Points of the cube
[-n, n]³ stand for directions, so that centres, edges and vertices are all whole numbers.

The panels are turned so that every east or north edge of a column is the west or south edge
of its neighbour. Each column therefore owns two side faces, and a flux that is positive
towards +i or +j needs no change of sign across a panel edge. The compass names refer to these
axes, and agree with geography on the first two panels only.
"""

import numpy as np

WEST, EAST, SOUTH, NORTH = SIDES = range(4)

_X, _Y, _Z = np.eye(3, dtype=np.int64)
#: For each panel: its outward normal, the direction of i and the direction of j.
_AXES = np.array(
    [[_X, _Y, _Z], [_Y, -_X, _Z], [_Z, -_X, -_Y], [-_X, -_Z, -_Y], [-_Y, -_Z, _X], [-_Z, _Y, _X]]
)
#: Position of each side's midpoint within a column, in [0, 1]².
SIDE_MIDPOINTS = ((0.0, 0.5), (1.0, 0.5), (0.5, 0.0), (0.5, 1.0))
#: Position of each corner, anticlockwise from outside the sphere.
CORNERS = ((0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0))


def split(n: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The panel, j and i of each column."""
    return columns // (n * n), columns // n % n, columns % n


def cube_points(n: int, columns: np.ndarray, x: float = 0.5, y: float = 0.5) -> np.ndarray:
    """The point of the cube [-n, n]³ at position (x, y) of each column."""
    panel, j, i = split(n, columns)
    local = np.stack([np.full(i.shape, n), 2 * (i + x) - n, 2 * (j + y) - n], axis=-1)
    return np.einsum("...a,...ab->...b", local, _AXES[panel])


def columns_at(n: int, centres: np.ndarray) -> np.ndarray:
    """The columns whose centres are the given points of the cube."""
    panel = np.argmax(centres @ _AXES[:, 0].T, axis=-1)
    local = np.rint(np.einsum("...ab,...b->...a", _AXES[panel], centres)).astype(np.int64)
    return (panel * n + (local[..., 2] + n) // 2) * n + (local[..., 1] + n) // 2


def neighbours(n: int, columns: np.ndarray) -> np.ndarray:
    """The columns to the west, east, south and north, along a new last axis."""
    _, j, i = split(n, columns)
    found = columns[..., None] + np.array([-1, 1, -n, n])
    for side, at_edge in enumerate((i == 0, i == n - 1, j == 0, j == n - 1)):
        # The centre beyond a panel's edge is half a column down the cube's next face.
        edge = cube_points(n, columns[at_edge], *SIDE_MIDPOINTS[side])
        found[at_edge, side] = columns_at(n, edge - _AXES[columns[at_edge] // (n * n), 0])
    return found


def facing_sides(n: int, columns: np.ndarray) -> np.ndarray:
    """For each side of each column, the side of the neighbour that is the same face."""
    return np.argmax(neighbours(n, neighbours(n, columns)) == columns[..., None, None], axis=-1)


def surroundings(n: int, columns: np.ndarray) -> np.ndarray:
    """Each column, its four neighbours, and the four that touch only a corner of it.

    At a corner of the cube one of the last four is absent, and the column stands in for it.
    """
    sides = neighbours(n, columns)
    second = neighbours(n, sides)
    found = [columns, *np.moveaxis(sides, -1, 0)]
    for first, other in ((WEST, SOUTH), (EAST, SOUTH), (WEST, NORTH), (EAST, NORTH)):
        candidates = second[..., first, :]
        shared = (candidates[..., None] == second[..., other, None, :]).any(axis=-1)
        shared &= candidates != columns[..., None]
        diagonal = np.where(shared, candidates, -1).max(axis=-1)
        found.append(np.where(diagonal < 0, columns, diagonal))
    return np.stack(found, axis=-1)


def directions(n: int, points: np.ndarray) -> np.ndarray:
    """The unit vectors that points of the cube stand for."""
    tangents = np.tan(np.pi / (4 * n) * points)
    return tangents / np.linalg.norm(tangents, axis=-1, keepdims=True)


def column_directions(n: int, columns: np.ndarray, x: float = 0.5, y: float = 0.5) -> np.ndarray:
    """The unit vector through position (x, y) of each column."""
    return directions(n, cube_points(n, columns, x, y))


def direction_derivatives(
    n: int, columns: np.ndarray, x: float = 0.5, y: float = 0.5
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of `column_directions` with respect to x and to y."""
    tangents = np.tan(np.pi / (4 * n) * cube_points(n, columns, x, y))
    length = np.linalg.norm(tangents, axis=-1, keepdims=True)
    unit = tangents / length

    def derivative(axis: int) -> np.ndarray:
        change = np.pi / (2 * n) * (1 + tangents**2) * _AXES[columns // (n * n), axis] / length
        return change - unit * np.sum(unit * change, axis=-1, keepdims=True)

    return derivative(1), derivative(2)


def solid_angles(n: int, columns: np.ndarray) -> np.ndarray:
    """The exact area of each column on the unit sphere."""
    _, j, i = split(n, columns)

    def from_panel_centre(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        x, y = (np.tan(np.pi / (4 * n) * (2 * index - n)) for index in (i, j))
        return np.arctan(x * y / np.sqrt(1 + x**2 + y**2))

    return (
        from_panel_centre(i + 1, j + 1)
        - from_panel_centre(i, j + 1)
        - from_panel_centre(i + 1, j)
        + from_panel_centre(i, j)
    )


def lon_lat(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude in (-π, π] and latitude of Cartesian vectors."""
    x, y, z = np.moveaxis(vectors, -1, 0) + 0.0  # -0.0 would put the date line at -π
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def east_north_up(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The three local unit vectors, with shape (..., 3 vectors, 3 components)."""
    east = [-np.sin(lon), np.cos(lon), np.zeros_like(lon)]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    up = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.stack([np.stack(vector, axis=-1) for vector in (east, north, up)], axis=-2)


def vertex_numbers(n: int, points: np.ndarray) -> np.ndarray:
    """The numbers of the vertices at the given points of the cube.

    A vertex has the number of the column whose south-west corner it is. Two corners of the
    cube are left over, and come last.
    """
    whole = np.rint(points).astype(np.int64)
    numbers = 6 * n * n + (whole[..., 0] < 0)
    for panel, axes in enumerate(_AXES):
        normal, x, y = np.moveaxis(whole @ axes.T, -1, 0)
        column = (panel * n + (y + n) // 2) * n + (x + n) // 2
        numbers = np.where((normal == n) & (x < n) & (y < n), column, numbers)
    return numbers


def vertex_points(n: int, numbers: np.ndarray) -> np.ndarray:
    """The inverse of `vertex_numbers`."""
    spare = numbers[..., None] - 6 * n * n
    points = cube_points(n, np.minimum(numbers, 6 * n * n - 1), 0, 0)
    return np.where(spare < 0, points, (1 - 2 * spare) * np.array([n, -n, n]))


def corner_vertices(n: int, columns: np.ndarray) -> np.ndarray:
    """The numbers of each column's four vertices, as in `CORNERS`."""
    return np.stack([vertex_numbers(n, cube_points(n, columns, x, y)) for x, y in CORNERS], axis=-1)


def vertices(n: int) -> tuple[np.ndarray, np.ndarray]:
    """All 6n² + 2 vertices as points of the cube, and the four of every column."""
    return vertex_points(n, np.arange(6 * n * n + 2)), corner_vertices(n, np.arange(6 * n * n))
