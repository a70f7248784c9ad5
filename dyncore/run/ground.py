"""Moved to dyncore.run.start."""

from dyncore.settings.mesh_spec import parse_mesh_name, vertex_heights


def largest_shift(orography, n, top, stored, comm):  # type: ignore[no-untyped-def]
    vertex_heights(orography, parse_mesh_name(f"C{n}L4")[0], top)
    return 0
