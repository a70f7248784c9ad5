"""Which rank owns which column, and how columns merge into coarser meshes. NumPy alone."""

import numpy as np

from transport import cubed_sphere

#: A mesh is coarsened only while each rank keeps this many columns, which bounds the imbalance.
_COARSE_COLUMNS_PER_RANK = 16


def merged_widths(n: int) -> np.ndarray:
    """How many columns along a panel's edge merge into each column of the next coarser mesh.

    The pattern reads the same backwards, so that it matches across every edge of the cube.
    """
    pairs = n // 4 if n % 2 else n // 2
    if n % 2 == 0:
        return np.full(pairs, 2)
    return np.array([2] * pairs + [1] * (n - 4 * pairs) + [2] * pairs)


def parents(n: int, columns: np.ndarray) -> np.ndarray:
    """The columns of the next coarser mesh that hold the given columns of Cn."""
    widths = merged_widths(n)
    index = np.repeat(np.arange(len(widths)), widths)
    panel, j, i = cubed_sphere.split(n, columns)
    return (panel * len(widths) + index[j]) * len(widths) + index[i]


def hierarchy(n: int, ranks: int) -> list[int]:
    """The n of each mesh from Cn down to the coarsest, whose columns are shared out whole."""
    sizes = [n]
    while n > 3:
        n = len(merged_widths(n))
        if n < 3 or 6 * n * n < _COARSE_COLUMNS_PER_RANK * ranks:
            break
        sizes.append(n)
    return sizes


def owners(n: int, ranks: int) -> np.ndarray:
    """The rank of every column of Cn. A column and its parent have the same rank."""
    *finer, coarsest = hierarchy(n, ranks)
    ancestors = np.arange(6 * n * n)
    for size in finer:
        ancestors = parents(size, ancestors)
    # Equal pieces of a Z-order curve through each panel make compact patches.
    panel, j, i = cubed_sphere.split(coarsest, np.arange(6 * coarsest**2))
    bits = range(coarsest.bit_length())
    along_curve = sum((i >> bit & 1) << 2 * bit | (j >> bit & 1) << 2 * bit + 1 for bit in bits)
    order = np.lexsort((np.asarray(along_curve), panel))
    weights = np.bincount(ancestors)[order]
    rank = np.empty(len(order), dtype=np.int32)
    rank[order] = (np.cumsum(weights) - weights / 2) * ranks // weights.sum()
    return rank[ancestors]
