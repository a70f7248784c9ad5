"""A C function of one column, called on plain arrays."""

import hashlib
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dyncore.settings.errors import InputError

_PARAMETER = re.compile(r"(const )?double ?(\*?) ?(\w+)(?: ?\[ ?(LEVELS|LAYERS) ?\])?")
#: How many fewer values than levels each kind of array has.
_FEWER = {"LEVELS": 0, "LAYERS": 1}


@dataclass(frozen=True)
class _Parameter:
    name: str
    size: str | None
    is_number: bool
    is_written: bool


class ColumnKernel:
    """The C function `name` of `source`, which is a text or a `Path`, run on each column.

    Call it with an argument for each parameter, by name. `double x[LEVELS]` and `double x[LAYERS]`
    take arrays (column, k), `double *x` an array (column,), and `double x` that or a number. What
    is not `const` is changed in place. It is compiled on first use, and sends no message.
    """

    def __init__(self, source: str | Path, name: str) -> None:
        self._code = source.read_text("utf-8") if isinstance(source, Path) else source
        self._name = name
        bare = re.sub(r"/\*.*?\*/|//[^\n]*", "", self._code, flags=re.DOTALL)
        if (found := re.search(rf"\bvoid\s+{re.escape(name)}\s*\(([^)]*)\)", bare)) is None:
            raise InputError(f"the kernel's source has no function void {name}(...)")
        self._parameters = tuple(map(self._parsed, found[1].split(",")))
        if not any(each.is_written for each in self._parameters):
            raise InputError(f"the kernel {name} would do nothing: all its parameters are const")

    def __call__(self, **given: Any) -> None:
        if differing := sorted(given.keys() ^ {each.name for each in self._parameters}):
            fault = "has no parameter" if differing[0] in given else "lacks"
            raise InputError(f"the kernel {self._name} {fault} {differing[0]}")
        columns, levels = self._sizes(given)
        arrays = [self._array(each, given[each.name], columns, levels) for each in self._parameters]
        strides = np.array([array.strides[0] for array in arrays], dtype=np.int64)
        loop = _compiled(self._code, self._name, self._parameters, levels)
        numbers = np.arange(columns, dtype=np.int64)
        loop(0, columns, *(array.ctypes.data for array in (numbers, strides, *arrays)))

    def _parsed(self, text: str) -> _Parameter:
        found = _PARAMETER.fullmatch(text := " ".join(text.split()))
        if found is None or (found[2] and found[4]):
            raise InputError(
                f"the kernel {self._name} cannot take `{text}`: declare double x[LEVELS], "
                "double x[LAYERS], double *x or double x, with const if it only reads x"
            )
        is_number = not (found[2] or found[4])
        return _Parameter(found[3], found[4], is_number, not (found[1] or is_number))

    def _sizes(self, given: dict[str, Any]) -> tuple[int, int]:
        shapes = [(each, np.shape(given[each.name])) for each in self._parameters]
        columns = next((shape[0] for each, shape in shapes if each.is_written and shape), 1)
        levels = (shape[-1] + _FEWER[each.size] for each, shape in shapes if each.size and shape)
        return columns, next(levels, 1)

    def _array(self, parameter: _Parameter, given: Any, columns: int, levels: int) -> np.ndarray:
        what = f"the argument {parameter.name} of the kernel {self._name}"
        shape = (columns, levels - _FEWER[parameter.size]) if parameter.size else (columns,)
        try:
            array = np.broadcast_to(np.asarray(given, dtype=float), shape)
        except (TypeError, ValueError):
            raise InputError(f"{what} must have the shape {shape}, not {np.shape(given)}") from None
        is_packed = array.ndim == 1 or array.shape[1] == 1 or array.strides[1] == array.itemsize
        if not parameter.is_written:
            return array if is_packed else np.ascontiguousarray(array)
        is_own = isinstance(given, np.ndarray) and given.dtype == float and given.shape == shape
        if not (is_own and is_packed and given.flags.writeable):
            raise InputError(
                f"{what} is not const, so it must be a writeable array of doubles in C order, "
                f"of the shape {shape}"
            )
        return given


@cache
def _compiled(code: str, name: str, parameters: tuple[_Parameter, ...], levels: int) -> Any:
    """A parloop that is given each column's number, and finds its rows by their strides."""
    from firedrake import COMM_SELF, op2
    from pyop2.global_kernel import compile_global_kernel

    declared = ", ".join(f"const void *a{i}" for i in range(len(parameters)))
    passed = ", ".join(
        f"{'*' * each.is_number}(double *)((char *)a{i} + *column * stride[{i}])"
        for i, each in enumerate(parameters)
    )
    text = (
        f"#include <math.h>\n#define LEVELS {levels}\n#define LAYERS {levels - 1}\n{code}\n"
        f"static void EACH_COLUMN(const int64_t *column, const int64_t *stride, {declared})\n"
        f"{{ {name}({passed}); }}"
    )
    entry = f"{name}_x{hashlib.sha256(text.encode()).hexdigest()[:12]}x"
    columns = op2.Set(1, comm=COMM_SELF)
    whole = (np.int64, *[np.float64] * len(parameters))
    loop = op2.ParLoop(
        op2.Kernel(text.replace("EACH_COLUMN", entry), entry),
        columns,
        op2.Dat(columns, dtype=np.int64)(op2.RW),
        *(op2.Global(1, dtype=dtype, comm=COMM_SELF)(op2.READ) for dtype in whole),
    )
    return compile_global_kernel(loop.global_kernel, COMM_SELF)
