"""Variables that are worked out as they are read, one record of one member at a time.

So a file may be larger than memory, and an analysis that is written for one record keeps `time`
and every dimension that it does not know. Unlike dask's, the cost in memory is the same for any
number of records.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

VERTICAL = ("layer", "level", "pressure_level", "isentrope")
Field = xr.DataArray | xr.Variable
Part = dict[Hashable, int | slice]
Sizes = Mapping  # of dimensions, by name


def read(field: Field, part: Part | None = None) -> np.ndarray:
    """Some or all of the values, in double precision and with the faces last."""
    variable = getattr(field, "variable", field).isel(part or {}, missing_dims="ignore")
    return np.moveaxis(np.asarray(variable.values, float), variable.dims.index("face"), -1)


def by_surface(function: Callable, *fields: Field, axes: Sizes | None = None) -> xr.Variable:
    """A function of the fields' values that treats each surface alone. `axes` replace the faces.

    The result has the attributes of the first field.
    """
    outer = {name: size for field in fields for name, size in field.sizes.items()}
    faces = {"face": outer.pop("face")}
    array = _Computed(lambda part: function(*(read(k, part) for k in fields)), outer, axes or faces)
    return array.variable(**fields[0].attrs)


def by_record(
    function: Callable, dataset: xr.Dataset, used: Iterable, axes: Sizes, /, **attributes: object
) -> xr.Variable:
    """A function of one record, which reads the used fields. Its values are on `axes`."""
    sizes = dataset[[name for name in used if name in dataset.variables]].sizes
    outer = {name: size for name, size in sizes.items() if name not in (*VERTICAL, "face")}
    return _Computed(lambda part: function(dataset.isel(part)), outer, axes).variable(**attributes)


def time_mean(dataset: xr.Dataset) -> xr.Dataset:
    """The mean of the records. It is missing wherever one of them is."""

    def mean(field: xr.Variable) -> xr.Variable:
        def compute(part: Part) -> np.ndarray:
            records = (field.isel(part | {"time": k}) for k in range(field.sizes["time"]))
            return np.divide(sum(np.asarray(k, float) for k in records), field.sizes["time"])

        array = _Computed(compute, field.isel(time=0).sizes, {})
        array.together = field.dims
        return array.variable(**field.attrs)

    numbers = {name: v for name, v in dataset.variables.items() if v.dtype.kind in "biuf"}
    means = {name: mean(v) for name, v in numbers.items() if "time" in v.dims and name != "time"}
    return dataset.drop_dims("time", errors="ignore").assign(means)


class _Computed(BackendArray):
    """`compute` takes an index along each of `outer`, and gives values along all of `axes`."""

    together: tuple = VERTICAL  # those of `outer` along which it also takes a slice

    def __init__(self, compute: Callable[[Part], np.ndarray], outer: Sizes, axes: Sizes) -> None:
        self.compute, self.outer, self.axes, self.sizes = compute, outer, axes, {**outer, **axes}
        self.shape, self.dtype = tuple(self.sizes.values()), np.dtype(float)

    def variable(self, /, **attributes: object) -> xr.Variable:
        return xr.Variable(tuple(self.sizes), indexing.LazilyIndexedArray(self), attributes)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._values)

    def _values(self, key: tuple) -> np.ndarray:
        part = dict(zip(self.sizes, key))
        kept = {k: range(self.sizes[k])[index] for k, index in part.items() if type(index) is slice}
        looped = [name for name in kept if name in self.outer and name not in self.together]
        within = (..., *(part.pop(name) for name in self.axes))
        if not looped:
            return self.compute(part)[within]
        found = np.empty([len(indices) for indices in kept.values()])
        for places in np.ndindex(*(len(kept[name]) for name in looped)):
            at = dict(zip(looped, places))
            values = self.compute(part | {name: kept[name][k] for name, k in at.items()})
            found[tuple(at.get(name, slice(None)) for name in kept)] = values[within]
        return found
