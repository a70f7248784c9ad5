"""The fast engine: each piece of assembled_engine.py as a kernel of kernel_engine.c."""

from pathlib import Path

import firedrake as fd

from dyncore.dynamics.carried import THETA, WIND
from dyncore.dynamics.context import StepContext
from dyncore.dynamics.divergence_filter import KernelFilter
from dyncore.elements import forms
from dyncore.elements.face_matrix import FaceMatrix
from dyncore.elements.fields import DENSITY
from dyncore.elements.scratch_layout import KNOWN, LACKING
from dyncore.solver.linear import LinearSystem
from dyncore.solver.mass import MassSolver
from dyncore.solver.mixed import MixedSolver
from dyncore.solver.petsc_adapters import with_halos
from transport.columns.grid import Field, exchange_together
from transport.columns.parloop import Arguments, Kernels

#: The predictor's solve is this much tighter than `solver_rtol`, and never looser than 1e-2.
_PREDICTOR_TIGHTENING = 0.2


class KernelEngine:
    """An `Engine` that eliminates ρ' and θ' by hand, and assembles nothing in a step."""

    def __init__(self, problem: StepContext) -> None:
        domain, scheme, grid = problem.domain, problem.scheme, problem.domain.grid
        self._problem, self._old, self._new = problem, problem.old, problem.new
        self.coriolis = domain.metric.coriolis
        self.linear = LinearSystem(
            domain.metric,
            self._old,
            problem.constants,
            problem.acoustic_courant(),
            scheme.conservative,
            domain.scratch,
        )
        self._momentum = Field(grid, 3)
        self._lacking, self._known = domain.scratch.field(LACKING), domain.scratch.field(KNOWN)
        self._is_first = True
        self._by_step: dict[float, tuple[FaceMatrix | None, Kernels, Kernels]] = {}
        self._update_clock()
        if self._friction is not None:
            self._friction_impulse = Field(grid, 3)
        self.solver = MixedSolver(
            self.linear, scheme.solver_rtol, problem.solver_parameters, domain.scratch
        )
        slope = domain.geometry.steepest_slope()
        self._mass_solver = MassSolver(domain.metric, slope, domain.scratch)
        self._predictor_rtol = min(_PREDICTOR_TIGHTENING * scheme.solver_rtol, 1e-2)
        time = problem.divergence_time
        self._filter = None if time is None else KernelFilter(domain, time)

    def predict_wind(self, dragged: Field, impulse: Field | None) -> Field:
        """Start a step: linearise about the old state, and return u^p."""
        self._update_clock()
        self.linear.update_reference()
        self.solver.start_step()
        forced = dragged if self._filter is None else self._filter.apply(dragged, self._problem.dt)
        self._kernels.explicit_momentum(forced=forced, u=self._old.wind)
        if impulse is not None:
            self._momentum.data += impulse.data
        return self._mass_solver.solve(forced, self._momentum, self._predictor_rtol)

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
            self._problem.guard.report_divergence(solver)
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

    def _update_clock(self) -> None:
        """Only the face matrices depend on Δt, so a split step needs no further fields."""
        dt = self._problem.dt
        if dt not in self._by_step:
            whole = self._problem.clock.dt  # over orography they are too large to keep them all
            self._by_step = {step: each for step, each in self._by_step.items() if step == whole}
            self._by_step[dt] = self._operators(dt)
        self._friction, self._kernels, self.linear.kernels = self._by_step[dt]

    def _operators(self, dt: float) -> tuple[FaceMatrix | None, Kernels, Kernels]:
        """The matrix of friction, and the kernels of this engine and of its linear system."""
        domain, scheme = self._problem.domain, self._problem.scheme
        metric, friction = domain.metric, _friction_matrix(self._problem)
        damped = metric.mass
        if friction is not None:
            damped = metric.combine((1, damped), (-1, friction))
        faces = {
            weight: metric.combine((1, damped), (weight * dt, metric.coriolis))
            for weight in sorted({scheme.alpha, scheme.tau_u})
        }
        own: Arguments = {
            "momentum": self._momentum,
            "known": self._known,
            "lacking": self._lacking,
            "volumes": domain.transport_geometry.inverse_volumes,
            "wet": self._new.kernel_moisture(),
            "mass": metric.mass,
            "coriolis": metric.coriolis,
            "implicit": faces[scheme.alpha],
        }
        source = Path(__file__).parent / "kernel_engine.c"
        kernels = Kernels(domain.grid, source, self.linear.shared | own, **self.linear.macros)
        return friction, kernels, self.linear.kernels_for(faces[scheme.tau_u], damped)


def _friction_matrix(problem: StepContext) -> FaceMatrix | None:
    """-Δt Mμ, with the sponge and a user's linear term in it."""
    metric, space = problem.domain.metric, problem.domain.spaces.W2
    frictions = problem.frictions(forms, fd.TestFunction(space), fd.TrialFunction(space))
    terms = [(-problem.dt, metric.face_matrix(form)) for form in frictions]
    return metric.combine(*terms) if terms else None
