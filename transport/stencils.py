"""The horizontal stencils of each column, in the form that the kernels read."""

import numpy as np

from transport.columns.grid import Grid
from transport.columns.table import Records, SharedRows
from transport.horizontal_mesh import EAST, NORTH, SIDES, SOUTH, WEST

_DIRECTIONS = ((WEST, EAST), (SOUTH, NORTH))


def other_sides(side: np.ndarray | int) -> np.ndarray:
    """The side opposite the given one, then the two that cross it."""
    side = np.asarray(side)
    across = 2 - side // 2 * 2
    return np.stack([side ^ 1, across, across + 1], axis=-1)


def column_links(grid: Grid) -> Records:
    """`links` in column.h."""
    beyond = grid.horizontal.neighbours(grid.columns)

    def face_offsets(columns: np.ndarray) -> np.ndarray:
        holder, which = np.divmod(grid.horizontal.side_faces(columns), 2)
        return (3 * grid.offsets(holder) + which).astype(np.int32)

    facing = grid.horizontal.facing_sides(grid.columns)
    behind = [
        np.take_along_axis(face_offsets(beyond[:, side]), other_sides(facing[:, side]), axis=1)
        for side in (WEST, SOUTH)
    ]
    return Records(
        neighbour=grid.offsets(beyond),
        face=face_offsets(grid.columns),
        behind=np.stack(behind, axis=1),
    )


def upwind_stencils(grid: Grid) -> tuple[Records, Records]:
    """The `stencils` of horizontal.c: for differences across a column, and values on its faces."""
    mesh, here = grid.horizontal, np.arange(grid.owned)
    facing = mesh.facing_sides(grid.columns)
    cells = mesh.surroundings(grid.columns)
    weights = mesh.edge_weights(cells[:, :5])
    own = [(cells, weights[:, 0, side]) for side in SIDES]
    beyond = [
        (mesh.surroundings(cells[:, 1 + side]), weights[here, 1 + side, facing[:, side]])
        for side in SIDES
    ]
    differences, values = [], []
    for minus, plus in _DIRECTIONS:
        differences.append(_subtract(own[plus], beyond[minus]))
        merged_cells, merged_weights = _subtract(own[minus], beyond[plus])
        differences.append((merged_cells, -merged_weights))
        values += [beyond[minus], own[minus]]

    def records(stencils: list[tuple[np.ndarray, np.ndarray]]) -> Records:
        columns, factors = (np.stack(part, axis=1) for part in zip(*stencils, strict=True))
        return SharedRows(weight=factors, offset=grid.offsets(columns))

    return records(differences), records(values)


def _subtract(
    own: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A column's 9-point stencil minus a neighbour's, as one of 12 points."""
    is_shared = (other[0][:, :, None] == own[0][:, None, :]).any(axis=-1)
    unshared_first = np.argsort(is_shared, axis=1, kind="stable")[:, :3]
    cells = np.concatenate([own[0], np.take_along_axis(other[0], unshared_first, axis=1)], axis=1)
    weights = np.pad(own[1], ((0, 0), (0, 3)))
    for cell, weight in zip(other[0].T, other[1].T, strict=True):
        weights[np.arange(len(cells)), np.argmax(cells == cell[:, None], axis=1)] -= weight
    return cells, weights
