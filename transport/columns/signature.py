"""Checks the layout of a kernel's arguments against the parameters of its C function."""

from dataclasses import dataclass

import numpy as np

from transport.columns.c_source import CSource, Declaration, parameter_texts


@dataclass(frozen=True)
class Parameter:
    """`T x[n]` takes n values of T and `T *x` one. `T x[]` takes any number: it is `repeated`."""

    name: str
    declaration: str
    dtype: np.dtype
    is_const: bool
    repeated: bool

    def accepts(self, given: np.dtype) -> bool:
        """Whether memory laid out as `given` is what the C function takes it for."""
        ours, theirs = _members(self.dtype), _members(given)
        if len(theirs) > 1:
            return ours.keys() == theirs.keys() and all(
                offset == theirs[name][1] and _fits(dtype, theirs[name][0], not dtype.itemsize)
                for name, (dtype, offset) in ours.items()
            )
        return _fits(self.dtype, given, self.repeated)


def read_parameters(source: CSource, function: str) -> list[Parameter]:
    """The parameters of one of the functions in a file."""
    if (texts := parameter_texts(source.text, function)) is None:
        raise TypeError(f"there is no C function {function}")
    parameters = []
    for each in map(Declaration.parse, texts):
        shape = source.shape(each)
        dtype = np.dtype((source.dtype(each.type_name), tuple(size for size in shape if size)))
        parameters.append(Parameter(each.name, each.text, dtype, each.is_const, 0 in shape))
    return parameters


def describe(dtype: np.dtype) -> str:
    """A layout in words, such as "96 float64"."""
    if len(members := _members(dtype)) > 1:
        return ", ".join(f"{name}: {describe(member)}" for name, (member, _) in members.items())
    scalar = next(iter(_scalars(dtype)))
    return f"{dtype.itemsize // scalar.itemsize} {scalar}"


def _members(dtype: np.dtype) -> dict[str, tuple[np.dtype, int]]:
    return {name: (member[0], member[1]) for name, member in (dtype.fields or {}).items()}


def _scalars(dtype: np.dtype) -> set[np.dtype]:
    if dtype.subdtype:
        return _scalars(dtype.subdtype[0])
    return {s for member, _ in _members(dtype).values() for s in _scalars(member)} or {dtype}


def _fits(wanted: np.dtype, given: np.dtype, repeated: bool) -> bool:
    if _scalars(wanted) != _scalars(given):
        return False
    if repeated:
        return not wanted.itemsize or given.itemsize % wanted.itemsize == 0
    return given.itemsize == wanted.itemsize
