"""Variables that are worked out as they are read, one record of one member at a time.

So a file may be larger than memory, and an analysis that is written for one record keeps `time`
and every dimension that it does not know. Unlike dask's, the cost in memory is the same for any
number of records.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

VERTICAL = ("layer", "level", "pressure_level", "isentrope")
Field = xr.DataArray | xr.Variable
Part = dict[Hashable, int | slice]
Sizes = Mapping[Any, int]  # xarray's names of dimensions are any hashable


def read(field: Field, part: Part | None = None) -> np.ndarray:
    """Some or all of the values, in double precision and with the faces last."""
    variable = _variable(field).isel(part or {}, missing_dims="ignore")
    return np.moveaxis(np.asarray(variable.values, float), variable.dims.index("face"), -1)


def by_surface(
    function: Callable[..., np.ndarray], *fields: Field, axes: Sizes | None = None
) -> xr.Variable:
    """A function of the fields' values that treats each surface alone. `axes` replace the faces.

    The result has the attributes of the first field.
    """
    outer = {name: size for field in fields for name, size in field.sizes.items()}
    faces = {"face": outer.pop("face")}

    def compute(part: Part) -> np.ndarray:
        return function(*(read(field, part) for field in fields))

    return _stacked(compute, outer, axes or faces, fields[0].attrs)


def by_record(
    function: Callable[[xr.Dataset], np.ndarray],
    dataset: xr.Dataset,
    names: Iterable[str],
    axes: Sizes,
    attributes: Mapping | None = None,
) -> xr.Variable:
    """A function of whole columns, which may read the named fields and gives values over `axes`."""
    used = dataset[[name for name in names if name in dataset.variables]]
    outer = {name: size for name, size in used.sizes.items() if name not in (*VERTICAL, "face")}
    return _stacked(lambda part: function(dataset.isel(part)), outer, axes, attributes or {})


def time_mean(dataset: xr.Dataset) -> xr.Dataset:
    """The mean of the records. It is missing wherever one of them is."""

    def mean(variable: xr.Variable) -> xr.Variable:
        def compute(part: Part) -> np.ndarray:
            total = np.array(variable.isel({**part, "time": 0}), float)
            for record in range(1, variable.sizes["time"]):
                total += variable.isel({**part, "time": record}).values
            return total / variable.sizes["time"]

        return _lazy(compute, variable.isel(time=0).sizes, variable.attrs)

    numbers = {name: v for name, v in dataset.variables.items() if v.dtype.kind in "biuf"}
    means = {name: mean(v) for name, v in numbers.items() if "time" in v.dims and name != "time"}
    return dataset.drop_dims("time", errors="ignore").assign(means)


def _stacked(
    compute: Callable[[Part], np.ndarray], outer: Sizes, axes: Sizes, attributes: Mapping
) -> xr.Variable:
    """From a function that needs an index for each outer dimension, unless that is vertical."""

    def stack(part: Part) -> np.ndarray:
        kept = {
            name: range(size)[index]
            for name, size in {**outer, **axes}.items()
            if isinstance(index := part[name], slice)
        }
        looped = [name for name in kept if name in outer and name not in VERTICAL]
        within, chosen = (..., *(part[name] for name in axes)), {n: part[n] for n in outer}
        if not looped:
            return compute(chosen)[within]
        found = np.empty([len(indices) for indices in kept.values()])
        for places in np.ndindex(*(len(kept[name]) for name in looped)):
            at = dict(zip(looped, places))
            values = compute(chosen | {name: kept[name][k] for name, k in at.items()})
            found[tuple(at.get(name, slice(None)) for name in kept)] = values[within]
        return found

    return _lazy(stack, {**outer, **axes}, attributes)


def _lazy(compute: Callable[[Part], np.ndarray], sizes: Sizes, attributes: Mapping) -> xr.Variable:
    array = _Computed(compute, tuple(sizes), tuple(sizes.values()))
    return xr.Variable(array.dims, indexing.LazilyIndexedArray(array), dict(attributes))


def _variable(field: Field) -> xr.Variable:
    return field.variable if isinstance(field, xr.DataArray) else field


@dataclass
class _Computed(BackendArray):
    compute: Callable[[Part], np.ndarray]
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    dtype = np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        def values(key: tuple) -> np.ndarray:
            return self.compute(dict(zip(self.dims, key)))

        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, values)
