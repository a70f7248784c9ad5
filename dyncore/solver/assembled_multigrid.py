"""The geometric multigrid for an assembled Helmholtz operator H."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from dyncore.solver.cycle import DAMPING, SWEEPS, hierarchy
from transport.columns.grid import Grid


class LineMultigrid(fd.PCBase):
    """One V-cycle of PETSc's PCMG, which relaxes whole columns. Its options start with `line_`.

    On every level a column's unknowns are consecutive, so row i is in column i // layers.
    """

    def initialize(self, pc: PETSc.PC) -> None:
        context = self.get_appctx(pc)
        metric = context["metric"]
        grids, coarsest_sweeps = hierarchy(metric.grid, context["acoustic_courant"])
        self._layers = metric.grid.layers
        self._prolongations = []
        for fine, coarse in zip(grids, grids[1:]):
            parents = coarse.local(fine.horizontal.parents(fine.columns))
            if fine is metric.grid:
                parents = parents[metric.numbering.cell_columns()]
            self._prolongations.append(_prolongation(parents, coarse))

        self._cycle = PETSc.PC().create(pc.comm)
        self._cycle.incrementTabLevel(1, parent=pc)
        self._cycle.setOptionsPrefix(f"{pc.getOptionsPrefix()}line_")
        self._cycle.setType("mg")
        self._cycle.setMGLevels(len(grids))
        for number, prolongation in enumerate(reversed(self._prolongations), start=1):
            self._cycle.setMGInterpolation(number, prolongation)
        for number in range(len(grids)):
            smoother = self._cycle.getMGSmoother(number)
            smoother.setType("richardson")
            smoother.setTolerances(max_it=SWEEPS if number else coarsest_sweeps)
            smoother.setConvergenceTest(None)
            smoother.setNormType(smoother.NormType.NONE)
            # ILU(0) of a banded matrix is its exact factorisation.
            smoother.pc.setType("bjacobi")
        self.update(pc)
        self._cycle.setFromOptions()

    def update(self, pc: PETSc.PC) -> None:
        helmholtz = pc.getOperators()[1]
        self._cycle.setOperators(helmholtz, helmholtz)
        for depth, prolongation in enumerate([None, *self._prolongations]):
            if prolongation is not None:
                helmholtz = _with_halved_sides(helmholtz.ptap(prolongation), self._layers)
            lines = _within_columns(helmholtz, self._layers)
            lines.scale(1 / DAMPING)
            smoother = self._cycle.getMGSmoother(len(self._prolongations) - depth)
            smoother.setOperators(helmholtz, lines)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._cycle.apply(x, y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._cycle.applyTranspose(x, y)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer | None = None) -> None:
        super().view(pc, viewer)
        if self.initialized:
            self._cycle.view(viewer)


def _prolongation(parents: np.ndarray, coarse: Grid) -> PETSc.Mat:
    """Gives each cell the value of its parent, which is on the same rank."""
    layers = coarse.layers
    first = coarse.comm.scan(coarse.owned) - coarse.owned
    columns = ((first + parents[:, None]) * layers + np.arange(layers)).ravel()
    sizes = (len(columns), None), (coarse.owned * layers, None)
    return _matrix(sizes, np.arange(len(columns) + 1), columns, np.ones(len(columns)), coarse.comm)


def _within_columns(matrix: PETSc.Mat, layers: int) -> PETSc.Mat:
    """H_z."""
    starts, rows, columns, values = _entries(matrix)
    kept = rows // layers == columns // layers
    kept_starts = np.concatenate([[0], np.cumsum(kept)])[starts]
    return _matrix(matrix.getSizes(), kept_starts, columns[kept], values[kept], matrix.comm)


def _with_halved_sides(matrix: PETSc.Mat, layers: int) -> PETSc.Mat:
    """Summing over children forgets that the coarse centres are twice as far apart."""
    starts, rows, columns, values = _entries(matrix)
    removed = np.where(rows // layers == columns // layers, 0, values / 2)
    values = values - removed
    values[rows == columns] += np.add.reduceat(removed, starts[:-1])
    return _matrix(matrix.getSizes(), starts, columns, values, matrix.comm)


def _entries(matrix: PETSc.Mat) -> tuple[np.ndarray, ...]:
    starts, columns, values = matrix.getValuesCSR()
    return (
        starts,
        np.repeat(np.arange(*matrix.getOwnershipRange()), np.diff(starts)),
        columns,
        values,
    )


def _matrix(
    sizes: Sequence[tuple[int, int | None]],
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    comm: MPI.Comm,
) -> PETSc.Mat:
    csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
