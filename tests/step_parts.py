"""The insides of a model's step, for tests that drive one stage or term alone."""

from dyncore.dynamics.stepper import Sources

NO_SOURCES = Sources()


def step_of(model):
    return model._integrator.stepper


def term_of(model, kind):
    (term,) = (each for each in step_of(model).terms if isinstance(each, kind))
    return term


def transported_changes(model):
    """What one transport by the model's present wind does to its present state."""
    step = step_of(model)
    step.context.start_step()
    predictors = step.transported.predict(step.context.new.wind)
    changes, mass_flux, fluxes = step.transported.move(predictors, step.context.new.wind)
    for term in step.terms.having("change_transport"):
        changes = term.change_transport(predictors, mass_flux, fluxes, changes)
    return changes
