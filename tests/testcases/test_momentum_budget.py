"""The transformed Eulerian mean's momentum budget, in an unforced baroclinic life cycle."""

import numpy as np
import pytest
import xarray as xr

from dyncore import post
from testcases import baroclinic_wave

AXES = {"pressures": np.arange(70000, 4999, -2500), "degrees": 1.0}


@pytest.mark.slow
def test_the_eliassen_palm_divergence_closes_the_zonal_mean_momentum_budget():
    model, records = baroclinic_wave.case.model(mesh="C24L30", scheme="standard"), []
    names = (*model.field_names, "omega")
    model.advance("10d")
    records.append(model.to_xarray(names))
    model.advance("2d", every={"3h": lambda model: records.append(model.to_xarray(names))})
    fields = xr.concat(records, "time", data_vars="minimal", coords="minimal", compat="override")

    u = post.zonal_mean(fields, **AXES).u.drop_vars("time")
    push = post.eliassen_palm_flux(fields, **AXES).divergence.drop_vars("time")
    stream = post.residual_streamfunction(fields, **AXES).drop_vars("time")
    planet, lat = model.mesh.planet, np.radians(u.lat)
    circle, per_metre = 2 * np.pi * planet.radius * np.cos(lat), np.degrees(1) / planet.radius
    v = planet.gravity * stream.differentiate("pressure_level") / circle
    omega = -planet.gravity * per_metre * stream.differentiate("lat") / circle
    shear = per_metre * (u * np.cos(lat)).differentiate("lat") / np.cos(lat)
    rate = (2 * planet.rotation_rate * np.sin(lat) - shear) * v + push
    rate -= omega * u.differentiate("pressure_level")

    def size(values):
        inside = values.where((u.lat > 20) & (u.lat < 75) & (u.pressure_level <= 60000))
        return float(np.sqrt((inside**2).weighted(np.cos(lat)).mean()))

    def mean(values):
        return (values.isel(time=slice(1, None)) + values.isel(time=slice(-1))).mean("time") / 2

    change = (u.isel(time=-1) - u.isel(time=0)) / (2 * 86400)
    assert size(change - mean(rate)) < 0.15 * size(mean(push))  # 0.047
