"""The geometric multigrid for the Helmholtz operator H, as the parts of a PETSc PCMG."""

from collections.abc import Iterator
from contextlib import contextmanager

from firedrake.petsc import PETSc

from dyncore.solver.cycle import hierarchy
from dyncore.solver.level import DAMPINGS, Level
from dyncore.solver.petsc_adapters import Operator, use_context
from dyncore.solver.transfer import Transfer
from transport.columns.grid import Grid
from transport.columns.scratch import Scratch

#: On each level. More seldom pay, since the lumping of the wind's block is the larger error.
SWEEPS = len(DAMPINGS)
#: These also take out the waves that are just too short for the next mesh.
_EXTRA_DAMPINGS = (0.54, 0.7, 1.7, 1.0)


def coarsest_sweeps(levels: int, assembled: int) -> int:
    """Fewer than in the assembled engine, and fewer still when two finer levels follow."""
    return assembled - 2 - (levels > 2)


class Multigrid:
    """The levels of `hierarchy`, and the transfers between them."""

    def __init__(self, grid: Grid, acoustic_courant: float, scratch: Scratch) -> None:
        grids, sweeps = hierarchy(grid, acoustic_courant)
        self._coarsest_sweeps = coarsest_sweeps(len(grids), sweeps)
        self.levels = [Level(grid, scratch), *map(Level, grids[1:])]
        self._transfers = list(map(Transfer, self.levels, self.levels[1:]))

    def update_finest(self) -> None:
        """Rebuild everything from the finest level's H."""
        for transfer in self._transfers:
            transfer.coarsen_operator()
        for level in self.levels:
            level.factorise()

    def install(self, pc: PETSc.PC, finest_matrix: PETSc.Mat, is_v_cycle: bool) -> None:
        """Make `pc` one V-cycle, or else a cascade.

        A cascade only climbs from the coarsest mesh, with all its sweeps on the way up. It gains
        as much as the V-cycle, and needs no residuals.
        """
        pc.setType("mg")
        # Otherwise the finest level would relax with the exact Schur complement in place of H.
        pc.setUseAmat(False)
        pc.setMGLevels(len(self.levels))
        pc.setMGType(pc.MGType.MULTIPLICATIVE if is_v_cycle else pc.MGType.KASKADE)
        sweeps = SWEEPS // 2 if is_v_cycle else SWEEPS
        for number, level in enumerate(reversed(self.levels)):
            matrix = finest_matrix
            if level is not self.levels[0]:
                matrix = Operator(level.layout, level.layout, level.multiply).matrix()
            if number:
                pc.setMGR(number, level.layout.over(level.spare.memory))
            smoother = pc.getMGSmoother(number)
            smoother.setOperators(matrix, matrix)
            use_context(smoother, level)
            smoother.setNormType(smoother.NormType.DEFAULT)
            smoother.setTolerances(max_it=sweeps if number else self._coarsest_sweeps)
            use_context(smoother.pc, Operator(level.layout, level.layout, level.relax_from_zero))
        for number, transfer in enumerate(reversed(self._transfers), start=1):
            interpolation, restriction = transfer.matrices(fills_halo=not is_v_cycle)
            pc.setMGInterpolation(number, interpolation)
            pc.setMGRestriction(number, restriction)

    @contextmanager
    def extra_sweeps(self, smoother: PETSc.KSP) -> Iterator[None]:
        """For the length of a block, the cascade's finest `smoother` does more sweeps."""
        self.levels[0].dampings, usual = _EXTRA_DAMPINGS, smoother.max_it
        smoother.max_it = len(_EXTRA_DAMPINGS)
        try:
            yield
        finally:
            self.levels[0].dampings, smoother.max_it = DAMPINGS, usual
