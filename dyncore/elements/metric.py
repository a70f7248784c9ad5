"""The operators that hold the metric, evaluated once from their forms and kept as tables."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from dyncore.elements import forms
from dyncore.elements.cell_matrices import CellMatrices
from dyncore.elements.face_matrix import COUPLINGS, LEVEL_FACES, FaceMatrix
from dyncore.elements.numbering import Numbering
from dyncore.elements.spaces import Spaces
from dyncore.settings.planet import Planet
from transport.columns.geometry import FACE_CENTRES, Geometry, determinant, on_levels
from transport.columns.grid import Field
from transport.columns.table import Entry, Table
from transport.control_volumes import TransportGeometry
from transport.horizontal_mesh import SIDES, SOUTH, WEST
from transport.stencils import other_sides

BOTTOM, TOP = 4, 5
#: As in metric.h.
INVERSE_LENGTH, _METRIC_ENTRIES = 5, 39
#: INVERSE_LEVEL_VOLUME, THETA_MASS_BELOW and THETA_MASS_ABOVE in metric.h.
_THETA_MASS = (1, 8, 9)
#: Below this fraction of Φ, a difference of Φ is known no better than if it were that large.
_LEAST_RISE = 1e-2


class Metric:
    """M2, MC, the cell volumes and the other fixed coefficients of one mesh."""

    def __init__(
        self, spaces: Spaces, geometry: Geometry, planet: Planet, flat: np.ndarray
    ) -> None:
        self.spaces, self.grid, self._flat = spaces, spaces.grid, flat
        self.numbering = Numbering(spaces)
        beyond = self.grid.horizontal.neighbours(self.grid.columns)
        self._behind = self.grid.local(beyond[:, ::2]).T
        self._facing = self.grid.horizontal.facing_sides(self.grid.columns)[:, ::2].T

        # For the same wind, a level face's flux is the cell's aspect ratio times a side face's.
        depth = geometry.top * np.diff(geometry.level_fractions)
        depth = np.pad(depth, (0, self.grid.slots - len(depth)), mode="edge")
        aspect = geometry.horizontal.spacing(geometry.radius) / depth
        self._weights = depth * aspect ** LEVEL_FACES[:, None]

        v, u = fd.TestFunction(spaces.W2), fd.TrialFunction(spaces.W2)
        self.mass = self.face_matrix(forms.wind_mass(spaces, v, u), flat)
        self.coriolis = self.face_matrix(forms.coriolis(spaces, v, u, planet.rotation_rate), flat)

        hats = fd.TestFunction(spaces.Wtheta), fd.TrialFunction(spaces.Wtheta)
        theta_mass = CellMatrices(self.numbering, forms.scalar_mass(spaces, *hats), flat)
        lower, upper = (theta_mass[i, 0] + theta_mass[i, 1] for i in (0, 1))
        volumes = lower + upper, on_levels(lower, upper)
        self.transport_geometry = TransportGeometry(
            self.grid, geometry.level_fractions, *volumes, flat
        )
        entries = self._entries(geometry, planet, *volumes, theta_mass[0, 1])
        #: Everything else, as listed in metric.h.
        self.table = Table(self.grid, flat, _METRIC_ENTRIES, entries, has_volumes=True)

    def tabulate(self, count: int, entries: Any) -> Table:
        """A table on this mesh."""
        return Table(self.grid, self._flat, count, entries)

    def face_matrix(self, form: Any, flat: np.ndarray | None = None) -> FaceMatrix:
        """A bilinear form on W2, without the rows of ground and lid. See `CellMatrices`."""
        cells = CellMatrices(self.numbering, form, flat)
        levels = (np.arange(6) >= BOTTOM).astype(int)
        typical = np.median(self._weights[[0, 1, 3]], axis=1)[levels[:, None] + levels]
        size = self.grid.comm.allreduce(float((cells.largest() * typical).max()), MPI.MAX)
        return FaceMatrix(self.grid, self._flat, self._weights, size, self._face_rows(cells))

    def combine(self, *terms: tuple[float, FaceMatrix]) -> FaceMatrix:
        """A sum of multiples of face matrices."""
        size = max(abs(factor) * matrix.size for factor, matrix in terms)
        entries = (sum(f * matrix.entry(e) for f, matrix in terms) for e in range(3 * COUPLINGS))
        return FaceMatrix(self.grid, self._flat, self._weights, size, map(np.asarray, entries))

    def divide_by_theta_mass(self, rows: np.ndarray) -> np.ndarray:
        """Mθ⁻¹ of an array (column, level): a tridiagonal solve in each column."""
        count = self.grid.layers + 1
        inverse_sums, below, above = (self.table.entry(e)[:, :count].T for e in _THETA_MASS)
        x, pivots = rows.T * inverse_sums, 1 - below - above
        for k in range(1, count):
            factor = below[k] / pivots[k - 1]
            pivots[k] -= factor * above[k - 1]
            x[k] -= factor * x[k - 1]
        x[-1] /= pivots[-1]
        for k in reversed(range(count - 1)):
            x[k] = (x[k] - above[k] * x[k + 1]) / pivots[k]
        return x.T

    def write_faces(self, function: Any, field: Field) -> None:
        """Copy a field on faces into a function of W2, or of its dual."""
        self.numbering.write_faces(function, field, self.transport_geometry.links.structs["face"])

    def from_behind(self, values: np.ndarray) -> np.ndarray:
        """An array (column, layer) in the west and in the south neighbour of each column."""
        field = Field(self.grid)
        field.on_layers[:, 0] = values
        return field.exchange().with_halo[self._behind, 0, : self.grid.layers]

    def across(self, of_side: Any) -> np.ndarray:
        """`of_side(side)` in the west and south neighbours, for the side that faces us."""
        field = Field(self.grid, 2)
        for place, side in enumerate(SIDES[1::2]):
            field.on_layers[:, place] = of_side(side)
        return field.exchange().with_halo[self._behind, self._facing // 2, : self.grid.layers]

    def _face_rows(self, cell: CellMatrices) -> Iterator[np.ndarray]:
        """The entries in the order of their scales in face_matrix.h."""

        def coupling(side: int, which: int) -> np.ndarray:
            """Of a side with itself, its opposite, the two across, the bottom and the top."""
            return cell[side, (side, *other_sides(side), BOTTOM, TOP)[which]]

        behind = [self.across(partial(coupling, which=which)) for which in range(6)]
        for face, side in enumerate((WEST, SOUTH)):
            yield coupling(side, 0) + behind[0][face]
            for which in range(1, 6):
                yield from (coupling(side, which), behind[which][face])

        yield _interior(on_levels(cell[BOTTOM, BOTTOM], cell[TOP, TOP]))
        for above, below in ((TOP, BOTTOM), *((side, side) for side in SIDES)):
            yield _interior(on_levels(cell[BOTTOM, above], None))
            yield _interior(on_levels(None, cell[TOP, below]))

    def _entries(
        self,
        geometry: Geometry,
        planet: Planet,
        volume: np.ndarray,
        level_volume: np.ndarray,
        theta_coupling: np.ndarray,
    ) -> Iterator[Entry]:
        yield from (1 / volume, 1 / level_volume)

        geopotential = planet.geopotential(geometry.height())
        for rise in geopotential - self.from_behind(geopotential):
            yield rise, np.maximum(np.abs(rise), _LEAST_RISE * np.abs(geopotential).max())
        yield _interior(on_levels(geopotential, -geopotential))

        for face, centre in enumerate(FACE_CENTRES):
            inverse_length = 1 / np.linalg.norm(geometry.jacobian(*centre)[face], axis=-1)
            yield inverse_length if face < 2 else _interior(on_levels(inverse_length, None))

        yield on_levels(None, theta_coupling) / level_volume
        yield on_levels(theta_coupling, None) / level_volume
        yield from (geometry.height(), geopotential)

        jacobian = geometry.jacobian()
        twice_volume = 2 * determinant(jacobian)
        sizes = [np.linalg.norm(along[:1], axis=-1) / twice_volume[:1] for along in jacobian]
        for axis, (along, size) in product(range(3), zip(jacobian, sizes, strict=True)):
            yield along[..., axis] / twice_volume, size
        del jacobian, along

        vectors = fd.VectorFunctionSpace(self.spaces.mesh, "DG", 0)
        v, vector = fd.TestFunction(self.spaces.W2), fd.TrialFunction(vectors)
        form = forms.cartesian_source(self.spaces, v, vector)
        source = CellMatrices(self.numbering, form, self._flat)
        west, bottom = (
            np.sqrt(sum(source[face, axis][:1] ** 2 for axis in range(3)))
            for face in (WEST, BOTTOM)
        )
        for axis in range(3):
            behind = self.across(lambda facing, axis=axis: source[facing, axis])
            for face, side in enumerate((WEST, SOUTH)):
                yield from ((source[side, axis], west), (behind[face], west))
            yield _interior(on_levels(source[BOTTOM, axis], None)), on_levels(bottom, None)
            yield _interior(on_levels(None, source[TOP, axis])), on_levels(None, bottom)


def _interior(values: np.ndarray) -> np.ndarray:
    """Values on levels, with zeros on the ground and the lid."""
    values[:, [0, -1]] = 0
    return values
