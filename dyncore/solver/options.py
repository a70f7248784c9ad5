"""A user's `solver_parameters`, as PETSc's options."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

from firedrake.petsc import PETSc

from dyncore.settings.errors import InputError

PREFIX = "dyncore_"


def flattened(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Firedrake's nested dictionary, with one whole name for each value."""
    flat = {}
    for name, value in parameters.items():
        if isinstance(value, Mapping):
            stem = str(name).removesuffix("_")
            flat.update({f"{stem}_{inner}": v for inner, v in flattened(value).items()})
        else:
            flat[str(name)] = value
    return flat


def given_options(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A user's parameters, under those of PETSc's options that have our prefix."""
    database = PETSc.Options().getAll().items()
    ours = {name.removeprefix(PREFIX): text for name, text in database if name.startswith(PREFIX)}
    return flattened(parameters) | ours


@contextmanager
def inserted(options: Mapping[str, Any]) -> Iterator[Any]:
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
def trying(options: Mapping[str, Any], advice: str = "") -> Iterator[None]:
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


def refuse(options: Mapping[str, Any], problem: str, advice: str = "") -> NoReturn:
    """Raise an error that names the options."""
    named = ", ".join(name if v is None else f"{name}={v}" for name, v in options.items())
    raise InputError(
        f"the solver's option{'s' * (len(options) > 1)} {named} (from solver_parameters, or "
        f"-{PREFIX}... in PETSC_OPTIONS) {problem}. {advice}".rstrip(". ")
    )
