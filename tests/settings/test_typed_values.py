"""Numbers, durations and meshes in the types that users have at hand."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from dyncore import InputError, Parameters, parameter
from dyncore.settings import mesh_spec
from dyncore.settings.durations import parse_duration
from dyncore.settings.pressure_levels import checked_pressure_levels
from dyncore.settings.user_functions import broadcast_values
from transport.cubed_sphere import CubedSphere


@dataclass(frozen=True, kw_only=True)
class Own(Parameters):
    height: float = parameter(1.0, "", above=0)
    count: int = parameter(1, "")
    on: bool = parameter(False, "")
    file: str = parameter("", "")
    kind: str = parameter("a", "", choices=("a", "b"))


def test_durations():
    six_hours = np.timedelta64(6, "h")
    for value in (
        six_hours,
        six_hours.astype("m8[ns]"),
        xr.DataArray(six_hours.astype("m8[ns]")),
        timedelta(hours=6),
        pd.Timedelta("6h"),
        np.array(21600.0),
        np.int32(21600),
        np.str_("6h"),
        Decimal(21600),
    ):
        assert parse_duration(value) == 21600
    for value in (*(np.timedelta64(*a) for a in ((1, "M"), ("NaT", "s"))), -six_hours, [1]):
        with pytest.raises(InputError, match="dt must be"):
            parse_duration(value, "dt")


def test_parameters_become_plain_values():
    own = Own(height=xr.DataArray(2.5), count=3.0, on=np.True_, file=Path("x"), kind=np.str_("b"))
    assert [(type(value), value) for value in vars(own).values()] == [
        (float, 2.5), (int, 3), (bool, True), (str, "x"), (str, "b")
    ]  # fmt: skip
    assert Own(height=Fraction(1, 2)).height == Own(height=np.float32(0.5)).height == 0.5


@pytest.mark.parametrize(
    "given",
    [
        {"height": np.timedelta64(6, "h")},
        {"height": 10**400},
        {"height": np.ma.masked},
        {"height": np.ones(2)},
        {"count": 2.5},
        {"on": "false"},
        {"kind": np.array(["a", "b"])},
    ],
)
def test_other_values_are_refused(given):
    with pytest.raises(InputError, match=f"{next(iter(given))} must be"):
        Own(**given)


def test_parameters_without_their_decorator_are_refused():
    class Forgetful(Parameters):
        height: float = parameter(1.0, "")

    with pytest.raises(InputError, match="Forgetful needs @dataclass"):
        Forgetful()


def test_pressure_levels():
    for given in (
        (85000, 500),
        np.array([85e3, 5e2]),
        ["850 hPa", "5mb"],
        ["850", "5hPa"],
        "850, 5 hPa",
        "85000 500",
        xr.DataArray([85e3, 500]),
    ):
        assert checked_pressure_levels(given) == (85000, 500)
    assert checked_pressure_levels(500) == checked_pressure_levels("500Pa") == (500,)
    for given in (None, "850,500km", [500, 500], [0], ["5 km"], [[1, 2]]):
        with pytest.raises(InputError, match="pressure_levels must be"):
            checked_pressure_levels(given)


def test_masks_and_units_are_not_dropped():
    class Kilometres:
        """Has what is used of a Pint quantity."""

        magnitude = 2000.0

        def to_base_units(self):
            return self

    row = np.ma.masked_less([1, 2], 2)
    for given in (row, [row, row]):
        np.testing.assert_equal(broadcast_values("x", given, (2, 2)), [[np.nan, 2]] * 2)
    assert broadcast_values("x", Kilometres(), ()) == 2000


def test_a_mesh_beyond_32_bit_indices_is_refused():
    for name in ("C896L55", "C448L200", "C2000L7"):
        mesh_spec.parse_mesh_name(name)
    for name, words in (("C896L56", "at most 55"), ("C3000L4", "fewer"), ("C3L9999999", "most")):
        with pytest.raises(InputError, match=f"{name} would overflow PETSc's 32-bit .*{words}"):
            mesh_spec.parse_mesh_name(name)
    with pytest.raises(InputError, match="fewer ranks"):
        mesh_spec.check_indices(CubedSphere(896), 55, held=3 * 6 * 896**2)


def test_the_ground_is_the_same_in_parts_and_for_a_function_that_works_in_place(monkeypatch):
    def in_degrees(lon, lat):
        lat *= 180 / np.pi
        return 100 + lat + lon

    whole = mesh_spec.vertex_heights(in_degrees, CubedSphere(4), 1e3)
    monkeypatch.setattr(mesh_spec, "_VERTICES_AT_ONCE", 30)
    np.testing.assert_array_equal(mesh_spec.vertex_heights(in_degrees, CubedSphere(4), 1e3), whole)
    with pytest.raises(InputError, match="latitude 90.0"):
        mesh_spec.vertex_heights(in_degrees, CubedSphere(4), 185)
