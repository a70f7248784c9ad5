"""A model's present state as an xarray Dataset."""

from collections.abc import Iterable

import numpy as np
import xarray

from dyncore.diagnostics.variables import (
    Variable,
    field_variable,
    file_attributes,
    fixed_variables,
)
from dyncore.files.dates import date_attributes, time_attributes
from dyncore.files.source import RecordedModel


def to_xarray(model: RecordedModel, names: Iterable[str]) -> xarray.Dataset:
    """What opening a fields.nc with one record gives. Collective; every rank gets a whole copy."""
    comm = model.mesh.comm
    order = np.argsort(np.concatenate(comm.allgather(model.mesh.column_ids)))

    def whole(variable: Variable) -> xarray.Variable:
        values = variable.values
        if variable.distributed:
            values = np.concatenate(comm.allgather(values))[order].T
        return xarray.Variable(variable.dimensions, values.copy(), variable.attributes)

    date = model.start_date
    variables: dict[str, xarray.Variable] = {}
    variables["time"] = xarray.Variable("time", [float(model.time)], time_attributes(date))
    variables |= {each.name: whole(each) for each in fixed_variables(model, on_every_rank=True)}
    for name in names:
        field = whole(field_variable(model, name, model.field(name)))
        variables[name] = xarray.Variable(("time", *field.dims), field.values[None], field.attrs)
    attributes = file_attributes(model) | date_attributes(date)
    return xarray.decode_cf(xarray.Dataset(variables, attrs=attributes)).load()
