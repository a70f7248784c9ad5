"""A user's `solver_parameters`, as PETSc's options."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NoReturn

from firedrake.petsc import PETSc

from dyncore.settings.errors import InputError

PREFIX = "dyncore_"
#: What to `refuse` options for if a first solve with them breaks down.
NOT_FINITE = "gave values that are not finite in a trial solve"


def flattened(parameters: Mapping[str, object]) -> dict[str, object]:
    """Firedrake's nested dictionary, with one whole name for each value."""
    flat = {}
    for name, value in parameters.items():
        if isinstance(value, Mapping):
            stem = str(name).removesuffix("_")
            flat.update({f"{stem}_{inner}": v for inner, v in flattened(value).items()})
        else:
            flat[str(name)] = value
    return flat


def given_options(parameters: Mapping[str, object]) -> dict[str, object]:
    """A user's parameters, under those of PETSc's options that have our prefix."""
    database = PETSc.Options().getAll().items()
    ours = {name.removeprefix(PREFIX): text for name, text in database if name.startswith(PREFIX)}
    return flattened(parameters) | ours


@contextmanager
def temporary_options(options: Mapping[str, object]) -> Iterator[PETSc.Options]:
    """PETSc's options with our prefix, which for a while also hold those given."""
    database = PETSc.Options(PREFIX)
    added = [name for name in options if not database.hasName(name)]
    try:
        for name in added:
            database[name] = options[name]
        yield database
    finally:
        for name in added:
            del database[name]


@contextmanager
def blaming(options: Mapping[str, object], advice: str = "") -> Iterator[None]:
    """Blame a user's options for any error of PETSc's."""
    try:
        yield
    except (PETSc.Error, ValueError, ImportError, NotImplementedError) as error:
        if not options or isinstance(error, InputError):
            raise
        # PETSc's own words come after the trace of its calls.
        lines = str(error.__cause__ or error).splitlines()
        words = [re.sub(r"^\[\d+\] ", "", line) for line in lines if "() at " not in line]
        refuse(options, f"failed: {' '.join(words[1:] or words).rstrip('.')}", advice)


def refuse(options: Mapping[str, object], problem: str, advice: str = "") -> NoReturn:
    """Raise an error that names the options."""
    named = ", ".join(name if v is None else f"{name}={v}" for name, v in options.items())
    raise InputError(
        f"the solver's option{'s' * (len(options) > 1)} {named} (from solver_parameters, or "
        f"-{PREFIX}... in PETSC_OPTIONS) {problem}. {advice}".rstrip(". ")
    )
