"""Units as people type them, and names in any script."""

import h5py
import numpy as np
import pytest
import xarray as xr
from synthetic_run import fields, write_run

from dyncore import post
from dyncore.__main__ import main
from dyncore.figures import Figure, Map
from dyncore.post import units
from dyncore.settings.errors import InputError


@pytest.mark.parametrize(
    ("stored", "wanted", "text", "one"),
    [
        ("m s-1", "km/h", "km h⁻¹", 3.6),
        ("m s-1", "knots", "knots", 3600 / 1852),
        ("m s-1", "kt", "kt", 3600 / 1852),
        ("m s-1", "mph", "mph", 3600 / 1609.344),
        ("m/s", "cm s^-1", "cm s⁻¹", 100),
        ("m s-1", "cm s⁻¹", "cm s⁻¹", 100),
        ("m s-2", "m/s/day", "m s⁻¹ day⁻¹", 86400),
        ("Pa s-1", "hPa / day", "hPa day⁻¹", 864),
        ("Pa s-1", "mb/h", "mb h⁻¹", 36),
        ("Pa", None, "hPa", 0.01),
        ("Pa", "mb", "mb", 0.01),
        ("Pa", "dPa", "dPa", 10),
        ("K s-1", "K/day", "K day⁻¹", 86400),
        ("K s-1", "degC/d", "°C d⁻¹", 86400),
        ("K", "C", "°C", -272.15),
        ("K", "degF", "°F", -457.87),
        ("°C", "K", "K", 274.15),
        ("m", "dam", "dam", 0.1),
        ("m", "ft", "ft", 1 / 0.3048),
        ("s-1", "1/day", "day⁻¹", 86400),
        ("s-1", "1e-5 s-1", "10⁻⁵ s⁻¹", 1e5),
        ("s-1", "10^-5", "10⁻⁵ s⁻¹", 1e5),
        ("kg s-1", "1e9 kg/s", "10⁹ kg s⁻¹", 1e-9),
        ("kg s-1", "Sv", "Sv", 1e-9),
        ("1", "%", "%", 100),
        ("1", "g/kg", "g kg⁻¹", 1e3),
        ("kg kg-1", "ppb", "ppb", 1e9),
        ("kg m-2 s-1", "mm/day", "mm day⁻¹", 86400),
        ("kg m-2 s-1", "g/m2/h", "g m⁻² h⁻¹", 3.6e6),
        ("kg m-2", "cm", "cm", 0.1),
        ("K m2 kg-1 s-1", "PVU", "PVU", 1e6),
        ("µg m-3", "mg/m3", "mg m⁻³", 1e-3),
        ("m2 s-2", "J/kg", "J kg⁻¹", 1),
        ("kg C m-2", None, "kg C m⁻²", 1),
        ("spores", "1e3 spores", "10³ spores", 1e-3),
    ],
)
def test_units_are_converted(stored, wanted, text, one):
    assert units.shown(1, stored, wanted) == (pytest.approx(one, rel=1e-9), text)


def test_a_difference_of_temperatures_has_no_offset():
    assert units.shown(1, "K", "degF", is_change=True)[0] == pytest.approx(1.8)


@pytest.mark.parametrize(
    ("stored", "wanted"),
    [("m s-1", "K"), ("", "%"), ("m", "km/("), ("m", "2 km"), ("spores", "kg"), ("kg m-3", "%")],
)
def test_other_units_are_refused(stored, wanted):
    with pytest.raises(InputError, match="cannot be shown in"):
        units.shown(1, stored, wanted)


def test_text_that_is_not_ascii_stays_as_it_was_written(tmp_path):
    run, text = write_run(tmp_path / "run", n=3), {"units": "µg m-3", "long_name": "θ′ in °C"}
    with h5py.File(run / "fields.nc", "r+") as file:  # as a run writes it
        file["theta"].attrs.update({key: np.bytes_(each.encode()) for key, each in text.items()})
        file.attrs["title"] = np.bytes_("Föhn".encode())
    assert main(["regrid", str(run), "--degrees", "30"]) == 0
    results = [xr.load_dataset(run / "latlon.nc", engine=e) for e in ("netcdf4", "h5netcdf")]
    escaped = xr.load_dataset(run / "fields.nc", engine="h5netcdf")
    for found in *results, post.zonal_mean(run), post.difference(escaped, run):
        assert found.theta.units == text["units"] and found.title == "Föhn"
        assert found.theta.long_name.endswith(text["long_name"])
    (axes,) = post.plot(run, "theta", layer=2).axes
    assert axes.get_title("left").startswith("θ′ in °C on layer 2")
    assert axes.child_axes[0].get_ylabel() == "µg m⁻³"


def test_dollar_signs_that_hold_no_mathematics_are_drawn():
    dataset, text = fields(3), r"$\nothing$"
    dataset.u.attrs.update(long_name=text, units=text)
    picture = post.plot(dataset, Figure("a", Map("u"), title=text))
    assert picture._repr_png_().startswith(b"\x89PNG") and picture.get_suptitle() == text
