"""The time axes of fields.nc, means.nc and `to_xarray`, with and without a date."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import xarray
from run_cases import run, stand_in

from dyncore import InputError
from dyncore.files.dataset import to_xarray


def dated(time, calendar=None):
    def setup(settings):
        functions = stand_in.setup(settings)
        functions.initial_state.time, functions.initial_state.calendar = time, calendar
        return functions

    return replace(stand_in, setup=setup)


def dates(path, name="time"):
    data = xarray.load_dataset(path) if not isinstance(path, xarray.Dataset) else path
    return data[name].dt.strftime("%m-%d %H").values.tolist()


@pytest.mark.parametrize(
    ("time", "calendar", "day"),
    [
        ("2024-02-28T22:00", "standard", "02-29"),
        ("0001-02-29T22:00", "360_day", "02-30"),
    ],
)
def test_the_date_outlasts_a_resume_a_rewrite_and_a_new_start(time, calendar, day, tmp_path):
    case, first, second = dated(time, calendar), tmp_path / "first", tmp_path / "second"
    assert run(case, first, "--length=3h") == 0
    assert run(stand_in, first, "--resume", "--length=4h") == 0  # whose start has no date
    fields = xarray.load_dataset(first / "fields.nc")
    assert fields.start_date == f"{time}:00"
    fields.drop_encoding().to_netcdf(first / "fields.nc")
    assert run(stand_in, first, "--resume", "--length=6h") == 0
    assert dates(first / "fields.nc") == [f"{time[5:10]} 22", *(f"{day} 0{h}" for h in (0, 2, 4))]
    assert dates(first / "means.nc", "time_bounds") == [f"{day} 00", f"{day} 04"]

    assert run(case, second, "--start-from", first, "--length=2h") == 0
    assert dates(second / "fields.nc") == [f"{day} 04", f"{day} 06"]
    model = case.model(start_from=second)
    model.step()
    assert dates(to_xarray(model, ["u"])) == [f"{day} 07"]


def test_a_state_with_no_date_takes_none_from_the_case_that_starts_from_it(tmp_path):
    assert run(stand_in, tmp_path / "first", "--length=1h") == 0
    flags = ("--start-from", tmp_path / "first", "--length=0")
    assert run(dated("2024-06-03T12:00"), tmp_path / "second", *flags) == 0
    fields = xarray.load_dataset(tmp_path / "second" / "fields.nc")
    assert fields.time[0] == np.datetime64("2000-01-01") and "start_date" not in fields.attrs


def test_a_model_can_be_given_a_date():
    model = dated(3.5).model()  # a `time` that is no date
    assert model.start_date is None
    for date in "2024-06-03T12", datetime(2024, 6, 3, 12), np.datetime64("2024-06-03T12", "ns"):
        model.start_date = date
        assert to_xarray(model, []).time == np.datetime64("2024-06-03T12")
    for date in "3 June", "2023-02-29", "2024-06-03T12:00+02:00":
        with pytest.raises(InputError, match="start_date must be a date"):
            model.start_date = date


def test_the_means_of_two_periods_can_be_joined(tmp_path):
    periods = {"2h": "4h", "4.5h": "10h"}
    for start, end in periods.items():
        assert run(stand_in, tmp_path / end, f"--set=means_from={start}", f"--length={end}") == 0
    parts = [
        xarray.load_dataset(tmp_path / end / "means.nc", decode_times=False)
        for end in periods.values()
    ]
    joined = xarray.concat(parts, "time", data_vars=["u", "time_bounds"])
    assert joined.u.dims == ("time", "layer", "face") and joined.time.bounds == "time_bounds"
    assert (joined.time / 3600).values.tolist() == [3, 7]
    assert (joined.time_bounds / 3600).values.tolist() == [[2, 4], [4, 10]]
