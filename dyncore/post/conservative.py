"""The exact overlaps of the cubed sphere's cells with those of a latitude-longitude grid.

A cell's sides are great circles. By Green's theorem its area inside a box is the integral round
its sides of -sin(lat) dlon, with lon and lat held within the box, and that has a closed form.
"""

import numpy as np
from scipy.sparse import csr_array

from transport import cubed_sphere

_PAIRS_AT_A_TIME = 100_000


def weights(n: int, rows: int) -> csr_array:
    """The matrix from the cells of Cn to the means over boxes, which are 180°/rows wide."""
    width, columns = np.pi / rows, np.arange(6 * n * n)
    corners = np.stack(
        [cubed_sphere.column_directions(n, columns, *c) for c in cubed_sphere.CORNERS]
    )
    west, across, south, up = _boxes_near(n, corners, rows)
    ends = np.cumsum(across * up)
    boxes, cells, areas = [], [], []
    for first in range(0, ends[-1], _PAIRS_AT_A_TIME):
        pair = np.arange(first, min(first + _PAIRS_AT_A_TIME, ends[-1]))
        cell = np.searchsorted(ends, pair, side="right")
        north, east = np.divmod(ends[cell] - 1 - pair, across[cell])
        i, j = (west[cell] + east) % (2 * rows), south[cell] + north
        area = _overlap(corners[:, cell], i * width - np.pi, j * width - np.pi / 2, width)
        real = area > 1e-14 * width  # above the rounding of the integrals
        boxes.append((j * 2 * rows + i)[real].astype(np.int32))
        cells.append(cell[real].astype(np.int32))
        areas.append(area[real])
    box, face, area = (np.concatenate(parts) for parts in (boxes, cells, areas))
    shares = area / np.bincount(box, area)[box]
    return csr_array((shares, (box, face)), shape=(2 * rows * rows, columns.size))


def _boxes_near(n: int, corners: np.ndarray, rows: int) -> tuple[np.ndarray, ...]:
    """The first box that each cell can touch and how many, along lon and then along lat."""
    columns, width = np.arange(6 * n * n), np.pi / rows
    inner = (*cubed_sphere.SIDE_MIDPOINTS, (0.5, 0.5))  # latitude is extreme at one of these nine
    points = np.concatenate(
        [corners, [cubed_sphere.column_directions(n, columns, *p) for p in inner]]
    )
    lon, lat = cubed_sphere.lon_lat(points)
    lon = lon[-1] + _wrapped(lon - lon[-1])
    west, east = (np.floor((f(lon, axis=0) + np.pi) / width).astype(int) for f in (np.min, np.max))
    south, north = (
        np.floor((f(lat, axis=0) + np.pi / 2) / width).astype(int).clip(0, rows - 1)
        for f in (np.min, np.max)
    )
    at_pole = np.abs(lat).max(axis=0) > np.pi / 2 - 1e-9
    across = np.where(at_pole, 2 * rows, np.minimum(east - west + 1, 2 * rows))
    return west, across, south, north - south + 1


def _overlap(corners: np.ndarray, west: np.ndarray, south: np.ndarray, width: float) -> np.ndarray:
    """The area of each cell, with its corners anticlockwise, that lies in its box."""
    lon = cubed_sphere.lon_lat(corners)[0]
    # The integrand must vanish at the nearer pole, round which the cell's sides may wind.
    at_pole = np.where(corners[..., 2].sum(axis=0) > 0, np.sin(south + width) - np.sin(south), 0)
    area = np.zeros(west.size)
    for k in range(4):
        normal = np.cross(corners[k], corners[(k + 1) % 4])
        length = np.linalg.norm(normal, axis=-1)
        upright = normal * np.copysign(1 / length, normal[:, 2])[:, None]
        crest = np.arctan2(-upright[:, 1], -upright[:, 0])  # where the circle is farthest north
        tilt = np.arctan2(np.hypot(upright[:, 0], upright[:, 1]), upright[:, 2])
        start = _wrapped(lon[k] - west - width / 2) + width / 2
        end = start + _wrapped(lon[(k + 1) % 4] - lon[k])
        limits = np.stack([start, end]).clip(0, width) + west - crest
        within = _north_of(south, tilt, limits) - _north_of(south + width, tilt, limits)
        within -= at_pole * (limits[1] - limits[0])
        area -= np.where(upright[:, 2] > 1e-12, within, 0)  # a meridian adds nothing
    return area


def _north_of(lat: np.ndarray, tilt: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The integral of sin(the circle's latitude) - sin(lat), where positive, from its crest."""
    crossing = np.arccos(np.clip(np.tan(lat) / np.maximum(np.tan(tilt), 1e-200), -1, 1))

    def from_crest(lon: np.ndarray) -> np.ndarray:
        return np.arcsin(np.sin(tilt) * np.sin(lon)) - np.sin(lat) * lon

    turns = np.rint(limits / (2 * np.pi))
    found = from_crest((limits - 2 * np.pi * turns).clip(-crossing, crossing))
    return found[1] - found[0] + (turns[1] - turns[0]) * 2 * from_crest(crossing)


def _wrapped(angle: np.ndarray) -> np.ndarray:
    return (angle + np.pi) % (2 * np.pi) - np.pi
