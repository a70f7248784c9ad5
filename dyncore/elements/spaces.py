"""Firedrake's mesh and function spaces, and the true geometry on them."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list

from transport import cubed_sphere
from transport.columns.geometry import Geometry
from transport.columns.grid import Grid

#: 3 × 3 × 3 Gauss points. UFL's own estimate for forms with the metric is huge.
_QUADRATURE_DEGREE = 5


class Spaces:
    """W2, W3 and Wθ on an extruded mesh that is shared among the ranks as `grid` is.

    Firedrake's cells have straight edges. F is the gradient of the true position with respect to
    their coordinates, so that F times their Jacobian is the semi-analytic Jacobian.
    """

    def __init__(
        self, grid: Grid, geometry: Geometry, ground_at: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self.grid = grid
        surface = _cube_surface(grid)
        #: The points of the cube at the corners of each local column, in Firedrake's order.
        self.corners = surface.coordinates.dat.data_ro_with_halos[
            surface.coordinates.cell_node_map().values_with_halo
        ]
        mesh = self.mesh = fd.ExtrudedMesh(surface, grid.layers, extrusion_type="radial")

        def product(horizontal: str, degree: int, vertical: str, vertical_degree: int) -> Any:
            return fd.TensorProductElement(
                fd.FiniteElement(horizontal, fd.quadrilateral, degree),
                fd.FiniteElement(vertical, fd.interval, vertical_degree),
            )

        side, level = product("RTCF", 1, "DG", 0), product("DQ", 0, "CG", 1)
        self.W2 = fd.FunctionSpace(mesh, fd.HDiv(side) + fd.HDiv(level), name="W2")
        self.W3 = fd.FunctionSpace(mesh, product("DQ", 0, "DG", 0), name="W3")
        self.Wtheta = fd.FunctionSpace(mesh, level, name="Wtheta")

        cube = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, vfamily="R", vdegree=0))
        self.height = fd.Function(fd.FunctionSpace(mesh, "CG", 1), name="height")
        self._place_vertices(geometry, ground_at, cube)
        tangents = fd.as_vector([fd.tan(np.pi / 4 * cube[axis]) for axis in range(3)])
        radius = fd.Constant(geometry.radius) + self.height
        inverse_length = 1 / fd.sqrt(fd.dot(tangents, tangents))
        self.up = tangents * inverse_length
        self.position = radius * self.up
        # UFL's own gradient of the position would cost a cosine and a power more at each point.
        rates = [np.pi / 4 * (1 + tangents[i] * tangents[i]) * fd.grad(cube[i]) for i in range(3)]
        slopes = fd.as_tensor(rates)
        turning = inverse_length * (slopes - fd.outer(self.up, fd.dot(self.up, slopes)))
        sideways = (radius if geometry.is_deep else fd.Constant(geometry.radius)) * turning
        self._deformation = sideways + fd.outer(self.up, fd.grad(self.height))
        #: The part of the planet's axis that the Coriolis force feels.
        self.axis = fd.as_vector([0, 0, 1]) if geometry.is_deep else self.up[2] * self.up

    def velocity(self, u: Any) -> Any:
        """The true velocity of a function of W2: F u / det F."""
        return fd.dot(self._deformation, u) / fd.det(self._deformation)

    def gradient(self, scalar: Any) -> Any:
        """The true gradient of a scalar."""
        return fd.dot(fd.grad(scalar), fd.inv(self._deformation))

    def over_volume(self, integrand: Any) -> Any:
        """The form that integrates over the true volume: det F dx."""
        dx = fd.dx(domain=self.mesh, degree=_QUADRATURE_DEGREE)
        return integrand * fd.det(self._deformation) * dx

    def _place_vertices(
        self, geometry: Geometry, ground_at: Callable[[np.ndarray], np.ndarray], cube: Any
    ) -> None:
        n = self.grid.n
        lowest = self.height.cell_node_map().values_with_halo[:, ::2]
        nodes, once = np.unique(lowest, return_index=True)
        points = self.corners.reshape(-1, 3)[once]
        ground = ground_at(cubed_sphere.vertex_numbers(n, points))[:, None]
        height = ground + (geometry.top - ground) * geometry.level_fractions
        columns = nodes[:, None] + np.arange(self.grid.layers + 1)
        self.height.dat.data_with_halos[columns] = height
        self.mesh.coordinates.dat.data_with_halos[columns] = (
            geometry.radius + height[..., None]
        ) * cubed_sphere.directions(n, points)[:, None]
        cube.dat.data_with_halos[cube.cell_node_map().values_with_halo] = self.corners / n
        # To count a function's changes PyOP2 made an idle vector as large, and can make another.
        for function in self.height, self.mesh.coordinates:
            cached = vars(function.dof_dset)
            if "layout_vec" in cached and "dm" not in cached:
                cached.pop("layout_vec").destroy()


def _cube_surface(grid: Grid) -> Any:
    """The surface of the cube [-n, n]³ as a Firedrake mesh, with the grid's partition."""
    points, cells = np.empty((0, 3)), np.empty((0, 4), dtype=np.int32)
    owners = grid.owners[:0]
    if grid.comm.rank == 0:
        (points, cells), owners = cubed_sphere.vertices(grid.n), grid.owners
    sizes = np.bincount(owners, minlength=grid.comm.size).astype(np.int32)
    by_rank = np.argsort(owners, kind="stable").astype(np.int32)
    return fd.Mesh(
        plex_from_cell_list(2, cells, points, grid.comm),
        reorder=False,
        distribution_parameters={"partition": (sizes, by_rank)},
        comm=grid.comm,
    )
