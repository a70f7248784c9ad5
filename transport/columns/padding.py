"""The length of a column in memory. Needs no MPI."""


def slots_for(layers: int) -> int:
    """Numbers per column in memory: all the levels, padded with zeros to whole SIMD registers."""
    return -(-(layers + 1) // 8) * 8
