"""One iterated semi-implicit step."""

import numpy as np

from dyncore.dynamics.budget import Inputs
from dyncore.dynamics.carried import THETA, Carried
from dyncore.dynamics.conserving import Conserving
from dyncore.dynamics.context import StepContext
from dyncore.dynamics.forcing import WindForcing
from dyncore.dynamics.stepper import Engine, Sources
from dyncore.dynamics.water import WaterStep
from transport.columns.grid import Field


class SemiImplicitStep:
    """A `Stepper`. The two engines differ only in how they do the finite-element part."""

    def __init__(
        self, problem: StepContext, engine: Engine, water: WaterStep | None = None
    ) -> None:
        self._problem, self.engine, self.old = problem, engine, problem.old
        self._forcing = WindForcing(problem)
        self.carried = Carried(problem)
        self._conserving = (
            Conserving(problem, engine.coriolis) if problem.scheme.conservative else None
        )
        self._inputs = Inputs(problem)
        self._impulse: Field | None = None
        self._water = water
        self._fast_warming: np.ndarray | float = 0.0

    def advance(self, time: float, sources: Sources) -> int:
        """Take the step, and return the number of Krylov iterations that it took."""
        scheme = self._problem.scheme
        engine, forcing, carried = self.engine, self._forcing, self.carried
        self._problem.update_clock()
        self.old.assign(self._problem.new)
        sources = forcing.without_overshoot(sources)
        dragged, impulse = forcing.dragged(self.old.wind, sources), forcing.impulse(sources)
        self._inputs.before_step(sources.tendencies.theta, dragged)
        self._impulse = impulse
        carried.predict(engine.predict_wind(dragged, impulse), self._heating(sources))
        self._start_physics(sources)
        iterations = 0
        for outer in range(scheme.outer_iterations):
            with carried.advecting_wind(is_first=outer == 0) as wind:
                changes, push = self._transport(wind)
            carried.make_shallow(changes)
            self._couple_physics(sources, changes, is_last=outer == scheme.outer_iterations - 1)
            engine.take_transport(carried.predictors, changes, carried.mass_flux, push)
            for _ in range(scheme.inner_iterations):
                iterations += engine.correct()
        if self._water is not None:
            carried.add_solver_mass_flux()
            self._water.finish(carried.mass_flux)
        return iterations

    def inputs(self) -> np.ndarray:
        """The energy and the angular momentum that the step put into each column."""
        return self._inputs.after_step(self._impulse, self.engine.friction())

    def mass_flux(self) -> Field:
        """The kilograms that crossed each face in the step. To be called once after it."""
        if self._water is None:
            self.carried.add_solver_mass_flux()
        return self.carried.mass_flux

    def _heating(self, sources: Sources) -> np.ndarray | float | None:
        forced = sources.tendencies.theta
        if sources.warming is None:
            return forced
        heating = sources.warming / self._problem.dt
        return heating if forced is None else heating + forced

    def _start_physics(self, sources: Sources) -> None:
        """Physics' heat goes straight into the iterate, where no mass matrix can spread it."""
        self._fast_warming = 0.0
        if sources.warming is not None:
            self._problem.new.theta += sources.warming
        if self._water is not None:
            self._water.start(self.old.density)

    def _couple_physics(self, sources: Sources, changes: Field, is_last: bool) -> None:
        """Move the water, and put this transport's fast physics in place of the last one's."""
        new, water = self._problem.new, self._water
        if water is not None:
            water.move(self.carried.mass_flux)
        if sources.fast is not None:
            change = changes.on_levels[:, THETA]
            moved = self.carried.predictors.on_levels[:, THETA] + change
            # Or else the physics would be blamed for a failure of the dynamics.
            self._problem.guard.check_positive({"theta": moved, "exner": new.exner})
            warming = sources.fast(moved, None if water is None else water.mass, is_last)
            change += warming
            new.theta += warming - self._fast_warming
            self._fast_warming = warming
        if sources.fast is not None or sources.warming is not None:
            new.thermodynamics.exchange()
        if water is not None:
            water.water.renew_factors()

    def _transport(self, wind: Field) -> tuple[Field, Field | None]:
        carried, courant = self.carried, self._problem.guard.courant_numbers(wind)
        if self._conserving is None:
            return carried.changes(wind, courant, None), None
        changes = carried.changes(wind, courant, self._conserving.riding)
        return changes, self._conserving.amend(changes, carried.predictors, carried.mass_flux, wind)
