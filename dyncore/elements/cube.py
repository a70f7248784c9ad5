"""The cubed sphere as a Firedrake mesh, and its map in UFL."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list

from transport import cubed_sphere
from transport.columns.geometry import Geometry
from transport.columns.grid import Grid
from transport.horizontal_mesh import SIDE_MIDPOINTS

#: The corners at the two ends of each side of a Firedrake quadrilateral.
_SIDE_ENDS = [[0, 1], [2, 3], [0, 2], [1, 3]]


class ExtrudedCube:
    """Firedrake's mesh over the ground, shared among the ranks as `grid` is.

    `ground_at` gives the height of the ground from the numbers of vertices.
    """

    def __init__(
        self, grid: Grid, geometry: Geometry, ground_at: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        assert isinstance(grid.horizontal, cubed_sphere.CubedSphere)
        n = self._n = grid.horizontal.n
        surface = _cube_surface(n, grid)
        corners = surface.coordinates.dat.data_ro_with_halos[
            surface.coordinates.cell_node_map().values_with_halo
        ]
        #: Firedrake's cell for each of this rank's columns.
        self.cells = np.argsort(cubed_sphere.columns_at(n, corners[: grid.owned].mean(axis=1)))
        #: Which of that cell's sides is our west, east, south and north. It may be turned any way.
        self.sides = self._matching_sides(grid.columns, corners[self.cells])

        mesh = self.mesh = fd.ExtrudedMesh(surface, grid.layers, extrusion_type="radial")
        cube = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, vfamily="R", vdegree=0))
        cube.dat.data_with_halos[cube.cell_node_map().values_with_halo] = corners / n
        self.height = fd.Function(fd.FunctionSpace(mesh, "CG", 1), name="height")
        self._place_vertices(corners, geometry, ground_at)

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
        #: The gradient of the true position with respect to the mesh's own coordinates.
        self.deformation = sideways + fd.outer(self.up, fd.grad(self.height))
        #: The part of the planet's axis that the Coriolis force feels.
        self.axis = fd.as_vector([0, 0, 1]) if geometry.is_deep else self.up[2] * self.up

    def _matching_sides(self, columns: np.ndarray, corners: np.ndarray) -> np.ndarray:
        ours = [cubed_sphere.cube_points(self._n, columns, *at) for at in SIDE_MIDPOINTS]
        theirs = corners[:, _SIDE_ENDS].mean(axis=2)
        return np.abs(np.stack(ours, axis=1)[:, :, None] - theirs[:, None]).sum(axis=-1).argmin(-1)

    def _place_vertices(
        self, corners: np.ndarray, geometry: Geometry, ground_at: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        lowest = self.height.cell_node_map().values_with_halo[:, ::2]
        nodes, once = np.unique(lowest, return_index=True)
        points = corners.reshape(-1, 3)[once]
        ground = ground_at(cubed_sphere.vertex_numbers(self._n, points))[:, None]
        height = ground + (geometry.top - ground) * geometry.level_fractions
        columns = nodes[:, None] + np.arange(len(geometry.level_fractions))
        self.height.dat.data_with_halos[columns] = height
        up = cubed_sphere.directions(self._n, points)[:, None]
        self.mesh.coordinates.dat.data_with_halos[columns] = (
            geometry.radius + height[..., None]
        ) * up


def _cube_surface(n: int, grid: Grid) -> fd.MeshGeometry:
    """The surface of the cube [-n, n]³ as a Firedrake mesh, with the grid's partition."""
    points, cells = np.empty((0, 3)), np.empty((0, 4), dtype=np.int32)
    owners = grid.owners[:0]
    if grid.comm.rank == 0:
        (points, cells), owners = cubed_sphere.vertices(n), grid.owners
    sizes = np.bincount(owners, minlength=grid.comm.size).astype(np.int32)
    by_rank = np.argsort(owners, kind="stable").astype(np.int32)
    return fd.Mesh(
        plex_from_cell_list(2, cells, points, grid.comm),
        reorder=False,
        distribution_parameters={"partition": (sizes, by_rank)},
        comm=grid.comm,
    )
