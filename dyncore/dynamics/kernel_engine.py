"""The fast engine: each piece of assembled_engine.py as a kernel of kernel_engine.c."""

from pathlib import Path

import firedrake as fd

from dyncore.dynamics.carried import THETA, WIND
from dyncore.dynamics.problem import Problem
from dyncore.elements import forms
from dyncore.elements.constants import kernel_constants
from dyncore.elements.face_matrix import FaceMatrix
from dyncore.elements.fields import DENSITY
from dyncore.elements.scratch_layout import KNOWN, LACKING
from dyncore.solver.linear import LinearSystem
from dyncore.solver.mass import MassSolver
from dyncore.solver.mixed import MixedSolver
from dyncore.solver.shells import with_halos
from transport.columns.grid import Field, exchange_together
from transport.columns.parloop import Arguments, Kernels

#: The predictor's solve is this much tighter than `solver_rtol`, and never looser than 1e-2.
_PREDICTOR_TIGHTENING = 0.2


class KernelEngine:
    """An `Engine` that eliminates ρ' and θ' by hand, and assembles nothing in a step."""

    def __init__(self, problem: Problem) -> None:
        domain, scheme, dt = problem.domain, problem.scheme, problem.dt
        metric, grid = domain.metric, domain.grid
        self._old, self._new, self._guard = problem.old, problem.new, problem.guard
        self.coriolis, self._friction = metric.coriolis, _friction_matrix(problem)
        damped = metric.mass
        if self._friction is not None:
            damped = metric.combine((1, damped), (-1, self._friction))
            self._friction_impulse = Field(grid, 3)
        faces = {
            weight: metric.combine((1, damped), (weight * dt, metric.coriolis))
            for weight in sorted({scheme.alpha, scheme.tau_u})
        }
        self.linear = LinearSystem(
            metric,
            faces[scheme.tau_u],
            damped,
            self._old,
            kernel_constants(domain.planet, scheme, dt),
            problem.acoustic_courant(),
            scheme.conservative,
            domain.scratch,
        )
        self.solver = MixedSolver(
            self.linear, scheme.solver_rtol, problem.solver_parameters, domain.scratch
        )
        self._mass_solver = MassSolver(metric, domain.geometry.steepest_slope(), domain.scratch)
        self._predictor_rtol = min(_PREDICTOR_TIGHTENING * scheme.solver_rtol, 1e-2)

        self._momentum = Field(grid, 3)
        self._lacking, self._known = domain.scratch.field(LACKING), domain.scratch.field(KNOWN)
        self._is_first = True
        own: Arguments = {
            "momentum": self._momentum,
            "known": self._known,
            "lacking": self._lacking,
            "volumes": domain.shell.inverse_volumes,
            "wet": self._new.kernel_moisture(),
            "mass": metric.mass,
            "coriolis": metric.coriolis,
            "implicit": faces[scheme.alpha],
        }
        source = Path(__file__).parent / "kernel_engine.c"
        self._kernels = Kernels(grid, source, self.linear.shared | own, **self.linear.macros)

    def predict_wind(self, dragged: Field, impulse: Field | None) -> Field:
        """Start a step: linearise about the old state, and return u^p."""
        old = self._old
        self.linear.follow_reference()
        self.solver.start_step()
        self._kernels.explicit_momentum(forced=dragged, u=old.wind)
        if impulse is not None:
            self._momentum.data += impulse.data
        return self._mass_solver.solve(dragged, self._momentum, self._predictor_rtol)

    def take_transport(
        self, predictors: Field, changes: Field, mass_flux: Field, push: Field | None
    ) -> None:
        """Take up the changes of the predictors, and the mass that crossed each face."""
        exchange_together(changes, mass_flux)
        self._lacking.clear_margins()
        self._kernels.add_transport(
            change=changes.part(WIND.start, 4),
            carried=mass_flux,
            start=predictors.part(THETA),
            star=self._old.thermodynamics.part(DENSITY),
            x=self._new.thermodynamics.part(DENSITY, 2),
        )
        self._is_first = True
        if push is not None:
            self._known.data += push.data

    def correct(self) -> int:
        """Solve the linear system once, and add the result to the iterate."""
        solver = self.solver
        self.residuals(*solver.layout.write(solver.rhs))
        if not solver.solve():
            self._guard.report_divergence(solver)
        self.update(*solver.layout.read(solver.solution))
        return solver.iterations

    def friction(self) -> Field | None:
        """The impulse of the implicit damping in the step just taken, if there is any."""
        if self._friction is None:
            return None
        self._kernels.face_product(
            y=self._friction_impulse, matrix=self._friction, u=self._new.wind
        )
        return self._friction_impulse

    def residuals(self, wind: Field, exner: Field) -> None:
        """The right-hand side, measured.

        The first after a transport also gives ρ and θ what they lack: the solve needs its memory.
        """
        new, kernels = self._new, self._kernels
        kernel = kernels.first_residuals if self._is_first else kernels.residuals
        kernel(f_wind=wind, f_exner=exner, u=new.wind, x=new.thermodynamics)
        if self._is_first:
            kernels.make_up(x=new.thermodynamics.part(DENSITY, 2))
        self._is_first = False

    def update(self, wind: Field, exner: Field) -> None:
        """Add a solution of the linear system to the iterate."""
        new, star = self._new, self._old.thermodynamics.part(DENSITY, 2)
        with with_halos(wind):
            self._kernels.update(
                u=new.wind, x=new.thermodynamics, u_change=wind, exner_change=exner, star=star
            )
        exchange_together(new.wind, new.thermodynamics)


def _friction_matrix(problem: Problem) -> FaceMatrix | None:
    """-Δt Mμ, with the sponge and a user's linear term in it."""
    metric, space = problem.domain.metric, problem.domain.spaces.W2
    frictions = problem.frictions(forms, fd.TestFunction(space), fd.TrialFunction(space))
    terms = [(-problem.dt, metric.face_matrix(form)) for form in frictions]
    return metric.combine(*terms) if terms else None
