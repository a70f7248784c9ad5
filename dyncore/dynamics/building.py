"""Builds the step with dynamics from what a user gives."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from dyncore.dynamics.assembled_engine import AssembledEngine
from dyncore.dynamics.context import StepContext
from dyncore.dynamics.guard import Guard
from dyncore.dynamics.kernel_engine import KernelEngine
from dyncore.dynamics.substeps import Clock
from dyncore.dynamics.terms import linear_wind_form
from dyncore.dynamics.timestep import SemiImplicitStep
from dyncore.dynamics.water import Water, WaterStep
from dyncore.elements.domain import Domain
from dyncore.elements.fields import Prognostics
from dyncore.elements.surface_pressure import SurfacePressure
from dyncore.settings.errors import InputError
from dyncore.settings.scheme import Scheme


def semi_implicit_step(
    domain: Domain,
    scheme: Scheme,
    clock: Clock,
    state: Prognostics,
    guard: Guard,
    *,
    surface: SurfacePressure,
    water: Water | None = None,
    has_tracers: bool,
    linear_wind: Callable[[Any, Any], Any] | None,
    forms: Any,
    solver_parameters: Mapping[str, Any],
) -> SemiImplicitStep:
    """A step that advances `state`. `linear_wind(test, trial)` is a user's bilinear form.

    `forms` has the functions of elements/forms.py, for the assembled engine.
    """
    scheme, dt = scheme.under_lid(domain.top), clock.dt
    for layer in ("damping", "sponge"):
        base = getattr(scheme, f"{layer}_base")
        if getattr(scheme, f"{layer}_rate") and base >= domain.top:
            raise InputError(f"{layer}_base ({base:g} m) must be below top ({domain.top:g} m)")
    if scheme.sponge_spares_mean and not scheme.sponge_rate:
        raise InputError("sponge_spares_mean does nothing while sponge_rate is 0")
    if not isinstance(scheme.diffusion_time, str) and scheme.diffusion_time < dt:
        raise InputError(
            f"diffusion is explicit, so diffusion_time ({scheme.diffusion_time:g} s) must be at "
            f"least dt ({dt:g} s)"
        )
    _check_relaxation(domain, scheme, dt, state)
    old = Prognostics(domain.grid, is_moist=water is not None)
    old.assign(state)
    problem = StepContext(
        domain=domain,
        scheme=scheme,
        clock=clock,
        old=old,
        new=state,
        guard=guard,
        surface=surface,
        needs_mass_flux=has_tracers or water is not None,
        linear_wind=linear_wind and linear_wind_form(domain, linear_wind, scheme.engine),
        solver_parameters=solver_parameters,
    )
    moving = None if water is None else WaterStep(domain, water, guard)
    is_assembled = scheme.engine == "assembled"
    engine = AssembledEngine(problem, forms) if is_assembled else KernelEngine(problem)
    return SemiImplicitStep(problem, engine, moving)


def _check_relaxation(domain: Domain, scheme: Scheme, dt: float, state: Prognostics) -> None:
    """For a wave that a step does not resolve, each iteration multiplies the error by 1 - w/τ.

    Here w is the weight of the new time level in the term that τ relaxes.
    """
    planet, depth, theta = domain.planet, np.diff(domain.level_height), state.theta
    sound = planet.gas_constant * theta[:, 1:] * state.exner / (1 - planet.kappa) / depth**2
    buoyancy = planet.gravity * np.diff(theta) / theta[:, 1:] / depth
    for name, weight, frequency_squared in (
        ("tau_u", scheme.alpha, sound),
        ("tau_rho", 0.5, sound),
        ("tau_theta", 0.5, buoyancy),
    ):
        tau = getattr(scheme, name)
        if tau < weight / 2 and domain.comm.allreduce(frequency_squared.max(), MPI.MAX) * dt**2 > 4:
            raise InputError(
                f"{name} must be at least {weight / 2:g}, not {tau:g}: with a step that does not "
                "resolve the fastest waves, the iterations would diverge"
            )
