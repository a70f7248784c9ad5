"""Checks of what is given to a `Model`."""

import warnings
from collections.abc import Callable, Collection, Mapping

from dyncore.settings.atmosphere import Described, Terms
from dyncore.settings.errors import InputError
from dyncore.settings.scheme import Scheme
from dyncore.settings.user_functions import check_function


def check_kind(name: str, value: object, kind: type) -> None:
    """Refuse an optional argument of another type."""
    if value is None or isinstance(value, kind):
        return
    given = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
    raise InputError(f"{name} must be a {kind.__name__}, not {given}")


def check_functions(
    initial_state: object, forcing: object, wind: object, has_tracers: bool
) -> None:
    """Those of a model that have no name."""
    check_function("the initial state", initial_state)
    for what, function in (("the forcing", forcing), ("the prescribed wind", wind)):
        if function is not None:
            check_function(what, function)
    if wind is not None and forcing is not None and not has_tracers:
        raise InputError("a forcing would do nothing with a prescribed wind and no tracers")


def check_equations(
    terms: object, forms: object, solver_parameters: object, has_dynamics: bool
) -> None:
    """What changes the equations or their solver."""
    for name, value, kind in (
        ("terms", terms, Terms),
        ("forms", forms, Mapping),
        ("solver_parameters", solver_parameters, Mapping),
    ):
        check_kind(name, value, kind)
        if value and not has_dynamics:
            raise InputError(f"{name} would do nothing with a prescribed wind; give only one")


def warn_of_idle_parameters(scheme: Scheme, top: float) -> None:
    """With a prescribed wind."""
    if idle := scheme.changes_to_dynamics(top):
        warnings.warn(
            f"a prescribed wind leaves no dynamics, so nothing uses {', '.join(idle)}", stacklevel=2
        )


def checked_functions(
    kind: str, functions: Mapping[str, Callable] | None, taken: Collection[str]
) -> dict[str, Callable]:
    """A user's tracers or diagnostics by name."""
    if functions is None:
        return {}
    try:
        named = dict(functions)
    except (TypeError, ValueError):
        raise InputError(
            f"{kind}s must be a dictionary of names and functions, not {type(functions).__name__}"
        ) from None
    for name, function in named.items():
        if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
            raise InputError(f"{name!r} cannot name a field: use letters, digits and _")
        if name in taken:
            raise InputError(f"a tracer or diagnostic cannot be called {name}: that is taken")
        check_function(f"{kind} {name}", function)
        if kind == "tracer" and isinstance(function, Described):
            if function.position not in (None, "layer"):
                raise InputError(f"tracer {name} is on layers, not on {function.position}")
    return named
