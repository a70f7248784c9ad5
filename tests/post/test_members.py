"""Each analysis keeps the dimensions that it does not know, such as an ensemble's members."""

import numpy as np
import pytest
import xarray as xr
from synthetic_run import fields

from dyncore import post
from dyncore.__main__ import main
from dyncore.settings.errors import InputError

NAMES = xr.DataArray(["b", "a"], dims="member", name="member")
ANALYSES = {
    "regrid": lambda data: post.regrid(data, 30).u,
    "regrid at pressures": lambda data: post.regrid(data, 30, "conservative", [5e4]).theta,
    "zonal_mean": lambda data: post.zonal_mean(data.u),
    "zonal_mean at pressures": lambda data: post.zonal_mean(data, pressures=[5e4, 7e4]).u,
    "zonal_anomaly": lambda data: post.zonal_anomaly(data).v,
    "on_isentropes": lambda data: post.on_isentropes(data, 330).u,
    "sea_level_pressure": post.sea_level_pressure,
    "streamfunction": post.streamfunction,
    "mean streamfunction": lambda data: post.streamfunction(data, time=":", pressures=5e4),
    "eddy_flux": lambda data: post.eddy_flux(data, "v", "theta"),
    "eliassen_palm_flux": lambda data: post.eliassen_palm_flux(data, time=":").divergence,
    "residual_streamfunction": post.residual_streamfunction,
    "spectrum": lambda data: post.kinetic_energy_spectrum(data, height=6e3, time=":"),
    "hovmoller": lambda data: post.hovmoller(data, "u", band=(10, 50), minus="initial"),
    "zonal hovmoller": lambda data: post.hovmoller(data, "theta", pressure=5e4),
    "difference": lambda data: post.difference(data, member(0.5)).u,
    "difference from": lambda data: post.difference(member(0.5), data, time=":").u,
}


def member(seed):
    dataset = fields(3, layers=4, days=(0, 1)).assign_attrs(rotation_rate=1e-4)
    dataset["theta"][:] = 300 + 0.005 * dataset.level_height
    dataset["w"] = 0.01 * dataset.u
    for name in "u", "v", "theta":
        dataset[name] += np.random.default_rng(int(10 * seed)).random(dataset[name].shape)
    dataset["surface_pressure"] += seed
    return dataset


@pytest.fixture(scope="module")
def members():
    return [member(1), member(2)]


@pytest.mark.parametrize("name", ANALYSES)
def test_an_ensembles_result_is_that_of_each_member(members, name):
    expected = xr.concat(map(ANALYSES[name], members), NAMES)
    assert expected.std("member").max() > 0
    everything = xr.concat(members, NAMES, data_vars="all")
    little = xr.concat(members, NAMES, data_vars="different", compat="equals")
    for ensemble in everything, little.transpose(..., "member").sortby("lat"):
        found = ANALYSES[name](ensemble)
        assert set(found.dims) == set(expected.dims) and list(found.member) == ["b", "a"]
        if "face" in found.dims:
            found, expected = (each.sortby(["lat", "lon"]) for each in (found, expected))
        scale = float(abs(expected).max())
        np.testing.assert_allclose(found.transpose(*expected.dims), expected, atol=1e-7 * scale)


def test_two_unknown_dimensions_and_members_paired_by_name(members):
    ensemble = xr.concat(members, NAMES, data_vars="all")
    both = xr.concat([ensemble, ensemble.assign(v=2 * ensemble.v)], "forcing", data_vars=["v"])
    found = post.streamfunction(both, time="1d")
    assert found.dims == ("forcing", "member", "level", "lat")
    np.testing.assert_allclose(found[1], 2 * post.streamfunction(ensemble, time="1d"))
    assert not post.difference(ensemble, ensemble.sortby("member")).u.any()
    with pytest.raises(InputError, match="same values of member"):
        post.difference(ensemble, ensemble.isel(member=[0]))


def test_a_picture_shows_one_member_and_a_file_holds_all(members, tmp_path):
    ensemble = xr.concat(members, NAMES, data_vars="different", compat="equals")
    with pytest.raises(InputError, match=r"u also runs along member.*isel\(member=0\)"):
        post.plot(ensemble, "u")
    spread = ensemble.assign(spread=ensemble.u.std("member"))
    assert post.plot(spread, "spread", height=6e3).axes and post.plot(
        ensemble.sel(member=["a"]), "u"
    )
    ensemble.to_netcdf(tmp_path / "fields.nc")
    assert main(["regrid", str(tmp_path), "--degrees", "30", "--variables", "u"]) == 0
    found = xr.load_dataset(tmp_path / "latlon.nc").u.sel(member="a")
    np.testing.assert_allclose(found, post.regrid(members[1], 30).u, atol=1e-6)
