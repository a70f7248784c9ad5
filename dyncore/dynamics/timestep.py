"""One iterated semi-implicit step."""

from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from dyncore.atmosphere import Tendencies
from dyncore.dynamics.equations import Equations
from dyncore.dynamics.fields import Prognostics
from dyncore.dynamics.guard import Guard
from dyncore.dynamics.solver import MixedSolver
from dyncore.scheme import Scheme
from transport.advection import Advection
from transport.grid import Field

if TYPE_CHECKING:
    from dyncore.mesh import Mesh


class SemiImplicitStep:
    """Advances `state` in place, and keeps the state before the step as `old`."""

    def __init__(
        self, mesh: "Mesh", scheme: Scheme, dt: float, state: Prognostics, guard: Guard
    ) -> None:
        self._scheme, self._dt, self._guard = scheme, dt, guard
        self.equations = Equations(mesh, scheme, dt, state, _acoustic_courant(mesh, state, dt))
        self.solver = MixedSolver(self.equations.linear, scheme.solver_rtol)
        self.old = self.equations.old
        clip = [False, *[scheme.clip_wind] * 3, scheme.clip_theta]
        self._advection = Advection(mesh._metric.shell, layer_fields=4, level_fields=1, clip=clip)
        self._wind = self.old.wind

    def advance(self, forcing: Tendencies) -> int:
        """Take the step, and return the number of Krylov iterations that it took."""
        equations, solver, advection = self.equations, self.solver, self._advection
        iterations = 0
        self.old.assign(equations.new)
        equations.linear.follow_reference()
        equations.predict(forcing)
        solver.start_step()
        for outer in range(self._scheme.outer_iterations):
            self._wind = equations.advecting_wind() if outer else self.old.wind
            courant = self._guard.courant_numbers(self._wind)
            increments = advection.increments(equations.predictors, self._wind, self._dt, courant)
            equations.add_transport(increments, advection.carried)
            for _ in range(self._scheme.inner_iterations):
                equations.residuals(*solver.layout.write(solver.rhs))
                if not solver.solve():
                    self._guard.report_divergence(solver)
                equations.update(*solver.layout.read(solver.solution))
                iterations += solver.iterations
        return iterations

    def mass_flux(self) -> Field:
        """The kilograms that crossed each face in the step. To be called once after it."""
        self.equations.add_solver_mass_flux(self._advection.carried, self._wind)
        return self._advection.carried


def _acoustic_courant(mesh: "Mesh", state: Prognostics, dt: float) -> float:
    """How many columns of mean width the fastest sound crosses in a step."""
    planet = mesh.planet
    hottest = mesh.comm.allreduce(float(np.max(state.theta[:, :-1] * state.exner)), MPI.MAX)
    speed = np.sqrt(planet.gas_constant * hottest / (1 - planet.kappa))
    return float(speed * dt / (planet.radius * np.sqrt(4 * np.pi / 6) / mesh.n))
