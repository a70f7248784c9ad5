"""The mesh: an equiangular cubed sphere, extruded over orography."""

from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import COMM_WORLD, as_ufl, assemble
from mpi4py import MPI

from dyncore.elements.domain import Domain
from dyncore.settings import mesh_spec
from dyncore.settings.atmosphere import Orography
from dyncore.settings.errors import InputError
from dyncore.settings.frozen import Frozen
from dyncore.settings.model_arguments import check_kind
from dyncore.settings.parameters import checked_number
from dyncore.settings.planet import Planet
from dyncore.settings.user_functions import read_only
from dyncore.solver.petsc_adapters import free_dropped_objects


def checked_comm(comm: Any) -> Any:
    """The communicator that a user gives, or that of all ranks."""
    if comm is None:
        return COMM_WORLD
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an mpi4py communicator that holds this rank, not {comm}")
    return comm


class Mesh(Frozen):
    """The mesh CnLm, with n × n columns on each of six panels and m layers.

    `top` is the height of the lid in metres. `levels` is "uniform", "quadratic",
    "boundary_layer", or the m + 1 heights of the levels over flat ground. `orography(lon, lat)` is
    sampled at the vertices. The arrays of a mesh hold this rank's columns, whose canonical numbers
    are `column_ids`. They are read-only.
    """

    def __init__(
        self,
        name: str,
        *,
        top: float = 30e3,
        levels: mesh_spec.Levels = "uniform",
        orography: Orography | None = None,
        planet: Planet | None = None,
        comm: Any = None,
    ) -> None:
        check_kind("planet", planet, Planet)
        self.comm = checked_comm(comm)
        #: The columns' numbering, neighbours and positions, as a `HorizontalMesh`.
        self.horizontal, self.layers = mesh_spec.parse_mesh_name(name)
        self.n = self.horizontal.row_length
        self.name = f"{self.horizontal.name}L{self.layers}"
        self.top, self.planet = checked_number("top", top, {"above": 0}), planet or Planet()
        self.level_fractions = read_only(mesh_spec.level_fractions(levels, self.layers, self.top))
        mesh_spec.check_ranks(self.horizontal, self.comm.size)
        free_dropped_objects(self.comm)
        self._orography = orography
        #: What the model works with. It is no part of the public interface.
        self.domain = Domain(
            self.horizontal, self.level_fractions, self.top, orography, self.planet, self.comm
        )
        domain, spaces = self.domain, self.domain.spaces
        mesh_spec.check_indices(
            self.horizontal, self.layers, self.comm.allreduce(domain.grid.held + 2)
        )
        self.column_ids = read_only(domain.grid.columns)
        self.lon, self.lat = read_only(domain.lon), read_only(domain.lat)
        self.cell_area = read_only(self.horizontal.areas(self.column_ids, self.planet.radius))
        self.surface_height = read_only(domain.surface_height)
        #: The extruded Firedrake mesh, and the spaces of wind, of density and Exner, and of theta.
        self.firedrake = spaces.mesh
        self.W2, self.W3, self.Wtheta = spaces.W2, spaces.W3, spaces.Wtheta
        #: The true Cartesian position and the height, as UFL.
        self.position, self.height = spaces.position, spaces.height
        given = ("levels", "orography", "vertex_heights", "layer_height", "level_height", "volume")
        self._freeze((*given, *(item.name for item in fields(Planet))), "Make a new Mesh.")

    def __repr__(self) -> str:
        ground = "flat ground" if self._orography is None else "orography"
        return f"<Mesh {self.name}: lid at {self.top / 1e3:g} km, {ground}>"

    @cached_property
    def layer_height(self) -> np.ndarray:
        """That of each cell's centre, as an array (column, layer)."""
        return read_only(np.ascontiguousarray(self.domain.layer_height))

    @cached_property
    def level_height(self) -> np.ndarray:
        """That of each level, as an array (column, level)."""
        return read_only(np.ascontiguousarray(self.domain.level_height))

    @cached_property
    def volume(self) -> np.ndarray:
        """That of each cell, as an array (column, layer)."""
        return read_only(self.domain.transport_geometry.volume)

    @cached_property
    def vertex_heights(self) -> np.ndarray:
        """The height of the ground at all vertices, in the order of fields.nc."""
        return read_only(mesh_spec.vertex_heights(self._orography, self.horizontal, self.top))

    def velocity(self, wind: Any) -> Any:
        """The true Cartesian velocity of a function of W2, as UFL."""
        return self.domain.spaces.velocity(wind)

    def over_volume(self, integrand: Any) -> Any:
        """The form that integrates a UFL expression over the true spherical shell."""
        return self.domain.spaces.over_volume(as_ufl(integrand))

    def integrate(self, integrand: Any) -> float:
        """The integral of a UFL expression over the true spherical shell."""
        return float(assemble(self.over_volume(integrand)))
