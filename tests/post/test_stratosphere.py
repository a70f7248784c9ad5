"""The transformed Eulerian mean, isentropes and pressure levels, against formulae."""

import json

import numpy as np
import pytest
import xarray as xr
from synthetic_run import KAPPA, RADIUS, SCALE_HEIGHT, centres, fields, ground, pattern

from dyncore import post
from dyncore.__main__ import main
from dyncore.figures import EliassenPalmFlux, Map, ResidualStreamfunction
from dyncore.post.plotting import content
from dyncore.post.source import open_source
from dyncore.settings.errors import InputError

GRAVITY, ROTATION = 3.7, 2e-4
SHEAR, MERIDIONAL, U, V, THETA, OMEGA = 20.0, 0.2, 6.0, 4.0, 0.02, 0.3
ALOFT = np.array([60000.0, 45000.0, 30000.0])


def waves(n=16, layers=24, mountain=1, days=(0,)):
    """An isothermal atmosphere in shear, with waves of wavenumber 2, on a small, fast planet."""
    dataset = fields(n, layers, days, mountain)
    lon, lat = centres(n)
    cos, z, levels = np.cos(lat), dataset.layer_height.values, dataset.level_height.values
    p = 1e5 * np.exp(-z / SCALE_HEIGHT)
    wave, shifted = cos**2 * np.cos(2 * lon), cos**2 * np.cos(2 * lon + 1)
    dataset["u"][:] = SHEAR * cos * z / SCALE_HEIGHT + U * shifted
    dataset["v"][:] = MERIDIONAL * cos + V * wave
    dataset["theta"][:] = 300 * np.exp(KAPPA * levels / SCALE_HEIGHT) * (1 + THETA * wave)
    dataset["density"][:] = p / (GRAVITY * SCALE_HEIGHT)
    dataset["omega"] = ("layer", "face"), OMEGA * shifted * p / 1e5
    dataset["w"] = ("layer", "face"), -OMEGA * shifted * SCALE_HEIGHT / 1e5 + 0 * z
    return dataset.assign_attrs(rotation_rate=ROTATION, geometry="shallow")


def exact_flux(lat, p):
    cos, sin, folds = np.cos(np.radians(lat)), np.sin(np.radians(lat)), np.log(1e5 / p)
    momentum, heat, vertical = U * V * np.cos(1) / 2, THETA * V / (2 * KAPPA), U * OMEGA / 2e5
    spin = 2 * sin * (ROTATION + SHEAR * folds / RADIUS)
    sideways = sin * (6 * momentum * cos**3 - 7 * SHEAR * heat * cos**4) / RADIUS
    upward = cos**4 * (heat * (spin - 2 * sin * SHEAR / RADIUS) + vertical)
    return {
        "northward": RADIUS * cos**5 * (SHEAR * heat * cos - momentum) + 0 * p,
        "upward": RADIUS * cos**5 * p * (heat * spin + vertical),
        "divergence": sideways - upward,
    }


def errors(found):
    exact = exact_flux(found.lat, found.pressure_level)
    return [
        float(abs(found[name] - each).max(skipna=False) / abs(each).max())
        for name, each in exact.items()
    ]


def test_the_eliassen_palm_flux_converges_from_pole_to_pole_over_a_mountain():
    coarse, fine = (errors(post.eliassen_palm_flux(waves(n, n), pressures=ALOFT)) for n in (12, 24))
    assert max(fine) < 0.007  # 0.0049, in the divergence
    assert np.log2(np.divide(coarse, fine)).min() > 1.8


def test_the_flux_is_the_same_on_any_axes_and_with_w_for_omega():
    dataset = waves(mountain=0)
    found = post.eliassen_palm_flux(dataset)
    assert found.divergence.dims == ("time", "pressure_level", "lat")
    assert [each.units for each in found.values()] == ["m3 s-2", "Pa m2 s-2", "m s-2"]
    assert max(errors(found)) < 0.02  # 0.017
    sparse = post.eliassen_palm_flux(dataset.drop_vars("omega"), degrees=30, pressures="500hPa")
    assert max(errors(sparse)) < 0.02 and sparse.divergence.shape == (1, 1, 6)


@pytest.mark.parametrize("mountain", [0, 1])
def test_the_residual_circulation(mountain):
    found = post.residual_streamfunction(waves(mountain=mountain), time=0, pressures=ALOFT)
    cos, p = np.cos(np.radians(found.lat)), found.pressure_level
    mean = MERIDIONAL * cos**2 * (p - 1e5 * np.exp(-1.5))
    exact = 2 * np.pi * RADIUS / GRAVITY * (mean + p * THETA * V / (2 * KAPPA) * cos**5)
    assert abs(found - exact).max(skipna=False) < 0.002 * exact.max()
    assert found.units == "kg s-1"


def test_the_residual_circulation_of_a_deep_atmosphere_has_the_true_radius():
    dataset, where = waves().assign_attrs(geometry="deep"), {"time": 0, "pressures": ALOFT}
    found = post.residual_streamfunction(dataset, **where) - post.streamfunction(dataset, **where)
    cos, p = np.cos(np.radians(found.lat)), found.pressure_level
    radius = RADIUS + SCALE_HEIGHT * np.log(1e5 / p)
    exact = 2 * np.pi * radius / GRAVITY * p * THETA * V / (2 * KAPPA) * cos**5
    assert abs(found - exact).max(skipna=False) < 0.002 * exact.max()


def test_time_means_never_stand_in_for_the_eddies(tmp_path):
    dataset = waves(4, 6)
    dataset.to_netcdf(tmp_path / "fields.nc")
    means = dataset.mean("time", keep_attrs=True).assign_attrs(averaged_from=60, averaged_to=120)
    means.to_netcdf(tmp_path / "means.nc")
    with pytest.raises(InputError, match="no record of the eddies"):
        post.residual_streamfunction(tmp_path, time="mean")


def test_a_period_is_the_mean_of_the_records_fluxes():
    dataset = waves(6, 6, days=(0, 1))
    for name in "u", "v", "omega":  # the time mean has no wave
        dataset[name] = dataset[name] * xr.DataArray([1, -1], dims="time")
    for function in post.eliassen_palm_flux, post.residual_streamfunction:
        expected = function(dataset).mean("time", skipna=False)
        for time in "0d:", "mean":
            xr.testing.assert_allclose(function(dataset, time=time), expected)


def test_what_the_transformed_mean_cannot_be_had_from():
    dataset = waves(4, 6)
    means = dataset.mean("time", keep_attrs=True).assign_attrs(averaged_from=0, averaged_to=1)
    for data, message in (
        (dataset.drop_attrs(deep=False).assign_attrs(fields(2).attrs), "rotation rate"),
        (dataset.drop_vars("theta"), "needs the field theta"),
        (dataset.drop_vars(["w", "omega"]), "needs the field w"),
        (dataset.isel(layer=[1, 2]), "all layers"),
        (post.zonal_anomaly(dataset), "subtract those of the runs"),
        (means, "needs records"),
    ):
        with pytest.raises(InputError, match=message):
            post.eliassen_palm_flux(data)
    unstable = dataset.assign(theta=1 / dataset.theta)
    assert post.residual_streamfunction(unstable).isnull().all()


def test_each_picture_takes_one_command_and_the_rotation_rate_of_the_run(tmp_path):
    dataset = waves(12, 8, mountain=0)
    del dataset.attrs["rotation_rate"]
    dataset.to_netcdf(tmp_path / "fields.nc")
    (tmp_path / "summary.json").write_text(json.dumps({"settings": {"rotation_rate": ROTATION}}))
    with open_source(tmp_path) as source:
        flux, cells = (content(source, p()) for p in (EliassenPalmFlux, ResidualStreamfunction))
    exact = exact_flux(flux.x, 100 * flux.y[:, None])
    assert (
        np.abs(flux.values / 86400 - exact["divergence"]).max() < 0.06 * exact["divergence"].max()
    )
    wind = SHEAR * np.cos(np.radians(cells.x)) * np.log(1000 / cells.y[:, None])
    assert np.abs(cells.lines - wind).max() < 0.05 * SHEAR and cells.units == "10⁹ kg s⁻¹"
    # An arrow's slope is that of the flux's path on a page twice as wide as it is high.
    p = 100 * flux.arrows.y[:, None]
    exact = exact_flux(flux.arrows.x, p)
    rise = exact["upward"] / (p * np.ptp(np.log(flux.y))) / 2
    slope = rise / (exact["northward"] / (np.pi * RADIUS))
    across, up = flux.arrows.wind
    np.testing.assert_allclose((up / across)[:, 20:25], slope[:, 20:25], rtol=0.05)
    for flags in (
        "--eliassen-palm-flux",
        "--residual-streamfunction --time 0d: --vertical pressure",
        "--map u --isentrope 350K --projection north_polar",
    ):
        assert main(["plot", str(tmp_path), *flags.split()]) == 0
    with open_source(tmp_path) as source:
        assert not content(source, EliassenPalmFlux(), source).values.any()
    assert (tmp_path / "u_map_isentrope_350_projection_north_polar.png").exists()


def isentrope_height(theta, lon, lat):
    wave = np.cos(lat) ** 2 * np.cos(2 * lon)
    return SCALE_HEIGHT / KAPPA * np.log(theta / (300 * (1 + THETA * wave)))


def test_fields_on_isentropes_of_a_mountain_are_exact_where_there_is_air():
    dataset, (lon, lat) = waves(8, 12), centres(8)
    found = post.on_isentropes(dataset.sortby("lat"), [315, "400 K", 500]).isel(time=0)
    z = isentrope_height(np.array([[315], [400], [500]]), lon, lat)
    in_air = (ground(lon, lat) < z) & (z < 12e3)
    assert found.u.dims == ("isentrope", "face") and "theta" not in found
    assert np.array_equal(found.u.notnull(), in_air) and 0 < in_air[0].mean() < 1
    np.testing.assert_allclose(found.level_height, np.where(in_air, z, np.nan))
    np.testing.assert_allclose(found.exner[1], np.exp(-KAPPA * z[1] / SCALE_HEIGHT), rtol=2e-4)
    assert post.regrid(found, 30).u.dims == ("isentrope", "lat", "lon")
    with open_source(found) as stored, open_source(dataset) as whole:
        pictures = [content(each, Map("u", isentrope=400)) for each in (stored, whole)]
    np.testing.assert_allclose(*(picture.values for picture in pictures))
    assert pictures[0].title == pictures[1].title == "Eastward wind on 400 K"


def test_isentropes_from_temperature_in_unstable_air_and_out_of_reach():
    dataset = waves(3, 12, mountain=0)
    dataset["temperature"][:] = 300
    found = post.on_isentropes(dataset.drop_vars("theta"), 400).layer_height
    np.testing.assert_allclose(found, SCALE_HEIGHT / KAPPA * np.log(400 / 300))
    dataset["theta"][:, 0] = 420
    found = post.on_isentropes(dataset, 400).level_height
    np.testing.assert_allclose(found[0, 0], isentrope_height(400, *centres(3)))
    for data, value, message in (
        (dataset, 30, "30 K lies outside"),
        (dataset, -1, "above 0"),
        (dataset.u, 400, "whole Dataset"),
        (post.difference(dataset, dataset), 400, "not a difference"),
    ):
        with pytest.raises(InputError, match=message):
            post.on_isentropes(data, value)


def test_regridding_to_new_pressures(tmp_path):
    fields(24).to_netcdf(tmp_path / "fields.nc")
    assert main(["regrid", str(tmp_path), "--degrees", "5", "--pressures", "900hPa", "4e4"]) == 0
    written = xr.load_dataset(tmp_path / "latlon.nc")
    for found in post.regrid(tmp_path, 5, pressures=[90000, 40000]), written:
        lon, lat = np.radians(found.lon.values), np.radians(found.lat.values)[:, None]
        exact = 290 + 0.006 * SCALE_HEIGHT * np.log(0.4) + 2 * pattern(lon, lat)
        for name in "temperature", "theta":
            assert found[name].dims == ("time", "pressure_level", "lat", "lon")
            np.testing.assert_allclose(found[name][2, 1], exact, atol=0.02)
        np.testing.assert_allclose(found.density[0, 1], 0.4, rtol=1e-6)
        np.testing.assert_allclose(found.v[0, 1], -np.sin(lon) + 0 * lat, atol=3e-3)
        missing, heights = found.u[0, 0].isnull().values, ground(lon, lat)
        assert missing[heights > 1100].all() and not missing[heights < 600].any()
        assert found.surface_pressure.dims == ("time", "lat", "lon")


def test_sea_level_pressure_under_a_mountain_in_air_with_the_standard_lapse_rate(tmp_path):
    dataset, sea = fields(12), 1e5 + 1e3 * pattern(*centres(12))
    lapse = 2 / 3 * GRAVITY / dataset.heat_capacity

    def pressure(z):
        return sea * (1 - lapse * z.values / 220) ** (GRAVITY / (dataset.gas_constant * lapse))

    dataset["surface_pressure"][:] = pressure(dataset.surface_height)
    dataset["exner"][:] = (pressure(dataset.layer_height) / 1e5) ** KAPPA
    found = post.sea_level_pressure(dataset)
    np.testing.assert_allclose(found, np.tile(sea, (3, 1)), rtol=1e-12)
    dataset.to_netcdf(tmp_path / "fields.nc")
    assert main(["regrid", str(tmp_path), "--degrees", "30", "--variables", found.name]) == 0
    written = xr.load_dataset(tmp_path / "latlon.nc").sea_level_pressure
    np.testing.assert_allclose(written, post.regrid(found, 30), rtol=1e-6)
    np.testing.assert_allclose(post.hovmoller(dataset, found.name).sel(lat=30), 100125, atol=1)
    assert post.plot(dataset, found.name).axes[0].get_title("left") == "Sea-level pressure, day 2"
    with pytest.raises(InputError, match="needs surface_pressure"):
        post.sea_level_pressure(dataset.drop_vars("surface_pressure"))
