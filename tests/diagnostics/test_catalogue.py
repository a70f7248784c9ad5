"""Fields by name: pressures, pressure levels, and a user's own."""

from functools import cache

import numpy as np
import pytest

import dyncore
from dyncore import Described, post
from dyncore.diagnostics import quantities
from dyncore.orography import resting_atmosphere

PLANET = dyncore.Planet(gravity_law="constant")
SCALE_HEIGHT = PLANET.gas_constant * 250 / PLANET.gravity
ISOTHERMAL = resting_atmosphere(PLANET, pressure=1e5, temperature=250, lapse_rate=0)


@cache
def mesh(top=12e3):
    return dyncore.Mesh(
        "C3L6", top=top, planet=PLANET, orography=lambda lon, lat: 1500 * np.cos(lat) ** 2
    )


def model_with(air=ISOTHERMAL, top=12e3, **settings):
    wind = lambda lon, lat, z, time: (z / 100 * np.cos(lat), 0, 0)  # noqa: E731
    return dyncore.Model(mesh(top), air, dt=60, prescribed_wind=wind, **settings)


@pytest.mark.parametrize(
    ("air", "top", "pascals"),
    [
        (ISOTHERMAL, 30e3, 0.01),  # layers of 5 km
        (resting_atmosphere(PLANET), 6e3, 1),  # of 1 km, in air that cools upward
        (resting_atmosphere(PLANET, pressure=600, temperature=210, lapse_rate=0.002), 12e3, 0.07),
    ],
)
def test_surface_pressure_on_thick_layers(air, top, pascals):
    """The error is Δz² (ln θ)″ / 12 of the lowest half layer's weight, which the bounds are."""
    model = model_with(air, top)
    exact = air(0, 0, model.mesh.surface_height).pressure
    np.testing.assert_allclose(model.field("surface_pressure"), exact, rtol=0, atol=pascals)
    assert model.monitor()["min_surface_pressure"] == model.field("surface_pressure").min()


def test_sea_level_pressure_under_ground_with_the_standard_lapse_rate():
    lapse_rate = 2 / 3 * PLANET.gravity / PLANET.heat_capacity
    air = dyncore.hydrostatic_atmosphere(PLANET, lambda lon, lat, z: 288 - lapse_rate * z, 101325)
    model = model_with(air, 6e3)
    assert model.field("surface_pressure").min() < 86000
    assert model.field("sea_level_pressure") == pytest.approx(101325, abs=5)
    assert post.sea_level_pressure(model)[-1].values == pytest.approx(
        model.field("sea_level_pressure")
    )


def test_any_field_on_pressure_levels():
    """In isothermal air, whatever is linear in height is interpolated exactly."""
    pressures = np.array([25000, 95000, 60000, 19500])
    model = model_with(
        pressure_levels=pressures,
        tracers={"z": lambda lon, lat, z: z},
        diagnostics={"level_z": lambda model: model.mesh.level_height},
    )
    heights = SCALE_HEIGHT * np.log(1e5 / pressures)
    in_air = np.where(heights > model.mesh.surface_height[:, None], 1, np.nan)
    assert model.mesh.comm.allreduce(np.isnan(in_air).sum()) > 10
    for name, exact in {
        "z": heights,
        "level_z": heights,
        "geopotential_height": heights,
        "pressure": pressures,
        "exner_on_levels": (pressures / 1e5) ** PLANET.kappa,
    }.items():
        tolerance = 1e-3 if name == "exner_on_levels" else 1e-7
        np.testing.assert_allclose(model.field(f"{name}_on_pressure"), exact * in_air, tolerance)


@pytest.mark.parametrize("count", [3, 6, 7])
def test_a_diagnostics_axis(count):
    diagnostics = {
        "celsius": lambda model: model.field("temperature_on_pressure") - 273.15,
        "sigma": lambda m: np.array(m.pressure_levels) / m.field("surface_pressure")[:, None],
        "twice": lambda model: 2 * model.field("celsius"),
        "speed": lambda model: np.abs(model.field("u")),
        "warm": lambda model: model.field("theta") > 300,
        "said": Described(lambda m: np.ones((54, count)), position="pressure_level"),
    }
    levels = np.linspace(9e4, 3e4, count)
    fields = model_with(pressure_levels=levels, diagnostics=diagnostics).to_xarray()
    axes = [fields[name].dims[1] for name in diagnostics]
    assert axes == [*3 * ["pressure_level"], "layer", "level", "pressure_level"]


def test_an_axis_that_cannot_be_told_is_refused():
    def anomaly(model):
        return model.field("u_on_pressure") - model.field("u")[:, :1]

    model = model_with(pressure_levels=np.linspace(9e4, 3e4, 6), diagnostics={"d": anomaly})
    with pytest.raises(dyncore.InputError, match="both the layers and the pressure_levels"):
        model.field("d")


def test_masks_and_descriptions_reach_the_dataset():
    north = Described(
        lambda model: np.ma.masked_less(model.mesh.lat, 0), "rad", long_name="northern latitude"
    )
    ozone = Described(lambda lon, lat, z: 1e-6, "kg kg-1", standard_name="mass_fraction_of_ozone")
    model = model_with(diagnostics={"north": north}, tracers={"ozone": ozone})
    fields = model.to_xarray("north, ozone_on_pressure")
    assert (fields.north.isnull() == (fields.lat < 0)).all() and "u" not in fields
    assert (fields.north.units, fields.north.long_name) == ("rad", "northern latitude")
    assert fields.ozone_on_pressure.standard_name == "mass_fraction_of_ozone"
    assert model.quantity("ozone").units == "kg kg-1"


def test_a_users_field_keeps_a_name_that_we_have_too():
    names = ("vorticity", "u_on_pressure", "lon_bounds", "crs")
    model = model_with(
        tracers={"omega": lambda lon, lat, z: 3.0},
        diagnostics=dict.fromkeys(names, lambda model: np.full(54, 2.0)),
    )
    model.field_names += ("omega_on_pressure", "potential_vorticity")
    fields = model.to_xarray()
    for name in names:
        assert (fields[name] == 2).all() and "standard_name" not in fields[name].attrs
    assert "grid_mapping" not in fields.u.attrs and "bounds" not in fields.lon.attrs
    assert not [name for name in fields.variables if name.endswith("_")]
    assert fields.omega_on_pressure.max() == 3 and fields.omega_on_pressure.units == "1"
    assert (fields.potential_vorticity == model_with().field("potential_vorticity").T).all()
    with pytest.raises(dyncore.InputError, match="vorticity is not on layers"):
        model.field("vorticity_on_pressure")


def test_names_are_known_without_a_model():
    model = model_with()
    for stem in (*quantities.QUANTITIES, "geopotential_height", "layer_height", "nothing"):
        for name in (stem, f"{stem}_on_pressure"):
            if quantities.is_field(name):
                assert model.field(name).ndim == 1 + (quantities.find(name).position != "surface")
                assert model.quantity(name) == quantities.find(name)
            else:
                with pytest.raises(dyncore.InputError, match="there is no field"):
                    model.field(name)
