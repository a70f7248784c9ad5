"""When a solve of the mixed system has converged."""

import numpy as np
from firedrake.petsc import PETSc

from dyncore.solver.linear import LinearSystem
from dyncore.solver.petsc_adapters import Layout

BLOCKS = ("wind through side faces", "wind through level faces", "exner")
#: The speed of sound, roughly, makes a relative change of pressure comparable with a velocity.
_BLOCK_SPEEDS = np.array([1.0, 1.0, 300.0])
#: No block is measured against less than this fraction of the largest, nor than rounding (m/s).
_SMALLEST_BLOCK, _ROUNDING = 1e-3, 1e-13


def reference_norms(first_norms: np.ndarray) -> np.ndarray:
    """What each block is measured against, given its norm in a step's first right-hand side."""
    speeds = _BLOCK_SPEEDS * first_norms
    return np.maximum(speeds, max(_SMALLEST_BLOCK * speeds.max(), _ROUNDING)) / _BLOCK_SPEEDS


class KrylovTest:
    """For rows that are weighted to share one `reference_norm`.

    It holds no reference to the KSP, which PETSc could never free.
    """

    def __init__(self, system: LinearSystem, layout: Layout) -> None:
        self.reference_norm, self.fewest_iterations = 1.0, 0
        self._system, self._layout = system, layout
        self._residual, self._first_norm = None, np.inf

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        reasons = ksp.ConvergedReason
        if not np.isfinite(norm):
            return reasons.DIVERGED_NANORINF
        if norm <= 0:
            # To some Krylov methods this means that no norm was computed.
            norm = self._residual_of(ksp).norm()
            if norm == 0:
                return reasons.CONVERGED_ATOL
        if ksp.getNormType() == ksp.NormType.NONE:
            return reasons.CONVERGED_ITS if iteration >= ksp.max_it else reasons.ITERATING
        if iteration < min(self.fewest_iterations, ksp.max_it):
            return reasons.ITERATING
        if norm <= ksp.atol:
            return reasons.CONVERGED_ATOL
        if iteration == 0:
            self._first_norm = norm
        elif norm > ksp.divtol * self._first_norm:
            return reasons.DIVERGED_DTOL
        # With steps of hours the preconditioner alone can make a small residual larger.
        if iteration == 0 and not (_is_true_norm(ksp) and norm < ksp.getRhs().norm()):
            return reasons.ITERATING
        if self._is_converged(ksp, norm):
            return reasons.CONVERGED_RTOL
        return reasons.DIVERGED_MAX_IT if iteration >= ksp.max_it else reasons.ITERATING

    def _is_converged(self, ksp: PETSc.KSP, norm: float) -> bool:
        allowed = ksp.rtol * self.reference_norm
        # The whole norm settles most cases without a look at the blocks.
        if _is_true_norm(ksp) and not allowed < norm <= allowed * np.sqrt(len(BLOCKS)):
            return norm <= allowed
        self._system.measure(*self._layout.read(self._residual_of(ksp)))
        return self._system.block_norms().max() <= allowed

    def _residual_of(self, ksp: PETSc.KSP) -> PETSc.Vec:
        self._residual = ksp.buildResidual(self._residual)
        return self._residual


def _is_true_norm(ksp: PETSc.KSP) -> bool:
    return ksp.getNormType() == ksp.NormType.UNPRECONDITIONED
