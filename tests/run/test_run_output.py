"""Choosing the fields, their precision, and products to average."""

import re
from dataclasses import replace
from importlib import import_module

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from run_cases import StandInModel, arrays, exact, launch, output, real, run, stand_in, summary

from dyncore.diagnostics.quantities import QUANTITIES
from dyncore.settings.arguments import parse_arguments
from dyncore.settings.errors import InputError

COLUMNS = np.arange(96)
CHOICE = (
    "--set=output_fields=surface_pressure,temperature_on_pressure,theta",
    "--set=output_precision=single",
    "--set=mean_products=u*theta,surface_pressure*u,temperature_on_pressure^2",
)


def along_time(path):
    with netCDF4.Dataset(path) as file:
        return {name for name, each in file.variables.items() if "time" in each.dimensions}


@pytest.fixture(scope="module")
def chosen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chosen")
    assert run(stand_in, folder, *CHOICE) == 0
    return folder


def test_the_files_hold_what_was_chosen_in_single_precision(chosen):
    def at(name, steps):
        return np.array([exact(name, COLUMNS, 6, step).T for step in steps])

    fields, means = arrays(chosen / "fields.nc"), arrays(chosen / "means.nc")
    names = {"surface_pressure", "temperature_on_pressure", "theta"}
    assert along_time(chosen / "fields.nc") == {"time", *names}
    for name in names:
        assert_array_equal(fields[name], at(name, range(0, 11, 2)).astype("f4"), strict=True)
    assert fields["time"].dtype == fields["level_height"].dtype == np.float64

    u, theta, pressure, v = (
        at(name, range(3, 11))
        for name in ("u", "theta", "surface_pressure", "temperature_on_pressure")
    )
    expected = {
        "u": u,
        "u_theta": u * (theta[:, 1:] + theta[:, :-1]) / 2,
        "surface_pressure_u": pressure[:, None] * u,
        "temperature_on_pressure_temperature_on_pressure": v**2,
    }
    for name, values in expected.items():
        assert_array_equal(means[name], values.mean(axis=0).astype("f4"), strict=True)
    assert "density" not in means
    with netCDF4.Dataset(chosen / "means.nc") as file:
        units = [file[name].units for name in expected]
        assert units == ["m s-1", "m s-1 K", "Pa m s-1", "K2"]
        assert "standard_name" not in file["u_theta"].ncattrs()


@pytest.mark.slow
def test_three_ranks_and_a_restart_give_the_same_files(chosen, tmp_path):
    assert launch("stand_in", "--out", tmp_path, *CHOICE, "--length=5h", ranks=3).returncode == 0
    assert run(stand_in, tmp_path, "--resume", "--length=10h") == 0
    assert_equal(output(tmp_path), output(chosen))
    assert run(stand_in, tmp_path, "--resume", "--length=12h", "--set=output_fields=u") == 2


def test_eddy_fluxes_from_products_are_those_of_every_step_across_a_restart(tmp_path):
    flags = ("--output-every=1h", "--set=mean_products=u*v,v*temperature,smoke*w")
    assert run(real, tmp_path, *flags, "--length=4h") == 0
    assert run(real, tmp_path, "--resume", "--length=7h") == 0
    fields, means = arrays(tmp_path / "fields.nc"), arrays(tmp_path / "means.nc")
    for a, b in ("u", "v"), ("v", "temperature"), ("smoke", "w"):
        first, second = (fields[name][3:] - fields[name][3:].mean(axis=0) for name in (a, b))
        flux = (first * second).mean(axis=0)
        found = means[f"{a}_{b}"] - means[a] * means[b]
        assert_allclose(found, flux, rtol=0, atol=1e-10 * np.abs(flux).max())
    for name in ("u", "theta", "smoke", "lowest_u", "surface_pressure", "temperature_on_pressure"):
        assert_allclose(means[name], fields[name][3:].mean(axis=0), rtol=1e-14, atol=1e-14)
    assert means.keys() >= fields.keys() - {"time"}


def test_a_record_of_single_surface_pressure_is_under_a_hundredth_of_a_whole_one(tmp_path):
    flags = "--mesh C12L30 --output-every 1h --dt 1h --set output_fields=surface_pressure"
    assert run(stand_in, tmp_path, *flags.split(), "--set=output_precision=single") == 0
    size = (tmp_path / "fields.nc").stat().st_size
    assert run(stand_in, tmp_path, "--resume", "--length", "20h") == 0
    record = ((tmp_path / "fields.nc").stat().st_size - size) / 10
    whole = 8 * 864 * (1 + 6 * 30 + 31 + 2 * 4)  # as the first release wrote it
    assert 4 * 864 <= record < whole / 400


def test_results_from_means_do_not_depend_on_what_is_chosen(tmp_path, capsys):
    def results(outcome):
        comm, stored = outcome.model.mesh.comm, arrays(outcome.folder / "means.nc")
        found = {name: comm.allreduce(mean.max(), max) for name, mean in outcome.means.items()}
        records = arrays(outcome.folder / "fields.nc")
        return found | {"stored": stored["u_theta"].max(), "recorded": records["theta"].max()}

    case = replace(stand_in, results=results, mean_products="u*theta", required_fields="theta")
    few = ("--set=output_fields=surface_pressure", "--set=mean_products=none")
    assert run(case, tmp_path / "usual") == run(case, tmp_path / "few", *few, "--length=4h") == 0
    assert re.search("also keeps .*theta, u, .*u_theta", capsys.readouterr().out)
    assert run(case, tmp_path / "few", *few, "--resume", "--length=10h") == 0
    assert summary(tmp_path / "few")["results"] == summary(tmp_path / "usual")["results"] != {}
    assert along_time(tmp_path / "few" / "fields.nc") == {"time", "surface_pressure", "theta"}

    # The files go on as they began, also once the case no longer asks for more.
    assert run(replace(stand_in, results=None), tmp_path / "few", "--resume", "--length=12h") == 0
    assert "u_theta" in arrays(tmp_path / "few" / "means.nc")
    assert len(arrays(tmp_path / "few" / "fields.nc")["theta"]) == 7


def test_a_run_that_averaged_less_resumes_and_says_what_its_results_lack(tmp_path, capsys):
    assert run(replace(real, results=None), tmp_path, "--set=output_fields=v", "--length=3h") == 0
    assert run(real, tmp_path, "--resume", "--length=4h") == 0
    said = capsys.readouterr()
    assert "began without" in said.out and "smoke" in said.out
    assert "no results: the case's function raised KeyError('u')" in said.err
    assert summary(tmp_path)["status"] == "finished"


def test_a_fault_in_results_is_not_put_down_to_fields_that_are_all_there(tmp_path):
    assert run(replace(stand_in, results=lambda outcome: {}["u"]), tmp_path, "--length=3h") == 1


@pytest.mark.parametrize(
    ("name", "result"),
    [
        ("gaussian_hill", "height_min"),
        pytest.param("held_suarez", "eddy_heat_flux_north", marks=pytest.mark.slow),
        pytest.param("tidally_locked_earth", "warmest_air", marks=pytest.mark.slow),
        pytest.param("moist_held_suarez", "tropical_rain_latitude", marks=pytest.mark.slow),
        pytest.param("tropical_cyclone", "track_pressure", marks=pytest.mark.slow),
    ],
)
def test_the_cases_give_the_same_results_with_one_field(name, result, tmp_path):
    case = import_module(f"testcases.{name}").case
    flags = ("--mesh=C4L6", "--dt=10min", "--length=20min", "--set=means_from=0")
    few = ("--set=output_fields=w", "--set=mean_products=w*w")
    assert run(case, tmp_path / "usual", *flags) == run(case, tmp_path / "few", *flags, *few) == 0
    results = summary(tmp_path / "few")["results"]
    assert result in results and results == summary(tmp_path / "usual")["results"]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--set output_fields=theta", {"theta"}),
        ("--set output_fields=theta --set mean_products=u*v", {"theta", "u", "v"}),
        ("--output-every never --set means_from=never", set()),
    ],
)
def test_a_field_that_nobody_asks_for_is_never_computed(flags, expected, tmp_path, monkeypatch):
    asked, field = set(), StandInModel.field
    monkeypatch.setattr(StandInModel, "field", lambda self, n: asked.add(n) or field(self, n))
    assert run(replace(stand_in, results=None), tmp_path, "--length=3h", *flags.split()) == 0
    assert asked == expected


def test_a_case_has_them_as_defaults_and_products_start_the_means(tmp_path, capsys):
    case = replace(stand_in, output_fields=("default", "v"), output_precision="single")
    case = replace(case, means_from=None)
    assert run(case, tmp_path, "--length=2h", "--set=mean_products=u*u*u") == 0
    assert "mean_products are averaged from time zero" in capsys.readouterr().out
    assert along_time(tmp_path / "fields.nc") == {"time", "v", *StandInModel.field_names}
    cubes = [exact("u", COLUMNS, 6, step).T ** 3 for step in (1, 2)]
    assert_allclose(arrays(tmp_path / "means.nc")["u_u_u"], np.mean(cubes, axis=0), rtol=1e-7)
    assert replace(case, mean_products=["u*v"]).settings().means_from is None


@pytest.mark.parametrize("text", ["u,v", "u, v,", "u v", "['u', 'v']", "(u;v;u)"])
def test_lists_as_people_type_them(text):
    changes = parse_arguments(real, [f"--set=output_fields={text}"]).changes
    assert real.settings(**changes).output_fields == ("u", "v")


def test_values_as_programs_pass_them():
    for fields in (["u", "v"], {"v", "u"}, np.array(["u", "v"]), iter("uv")):
        assert real.settings(output_fields=fields).output_fields == ("u", "v")
    for precision in ("Single", "float32", np.float32, np.dtype("f4"), 32):
        assert real.settings(output_precision=precision).output_precision == "single"
    products = real.settings(mean_products="u * v, w**2 w^2").mean_products
    assert products == ("u*v", "w*w")
    assert real.settings(mean_products=None) == real.settings(mean_products="none")
    with pytest.raises(InputError, match="mean_products must be names"):
        real.settings(mean_products=[("u", "v")])


def test_a_cases_model_takes_the_fields_and_says_what_it_cannot_use():
    with pytest.warns(UserWarning, match="nothing uses length. "):
        model = real.model(output_fields="omega,smoke", output_precision="single", length="1d")
    assert model.field_names == ("omega", "smoke")


REFUSALS = {
    "output_fields=u,vorticty": "output_fields: there is no field 'vorticty'; did you mean vortic",
    "output_fields=smok": "did you mean smoke?",
    "output_fields=surface_pressure_on_pressure": "not on layers or levels",
    "output_fields=cell_area": "every file holds it",
    "output_fields=": "--output-every never",
    "output_precision=singel": "did you mean single?",
    "mean_products=u*temprature": "did you mean temperature?",
    "mean_products=u,v": "products of fields such as u*v, not 'u'",
    "mean_products=u*temperature_on_pressure": "mixes pressure levels",
    "mean_products=u*v means_from=never": "means_from is never",
}


@pytest.mark.parametrize("settings", REFUSALS)
def test_a_slip_is_refused_before_anything_is_written(settings, tmp_path, capsys):
    assert run(stand_in, tmp_path / "run", *(f"--set={each}" for each in settings.split())) == 2
    assert REFUSALS[settings] in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_help_lists_every_field(capsys):
    assert real.run(["--help"]) == 0
    listed = capsys.readouterr().out.partition("Fields, besides")[2]
    for each in QUANTITIES.values():
        assert f"\n  {each.name} " in listed and each.long_name in listed
