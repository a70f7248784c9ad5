"""Pictures: the numbers that they show, their scales, and `dyncore plot` on every kind of run."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from PIL import Image, ImageSequence
from synthetic_run import SCALE_HEIGHT, TOP, fields, ground, pattern, write_run

from dyncore.__main__ import main
from dyncore.figures import (
    EddyFlux,
    Figure,
    Hovmoller,
    Map,
    Section,
    Spectrum,
    Streamfunction,
    TimeSeries,
    ZonalMean,
    from_json,
    to_json,
)
from dyncore.post import plot
from dyncore.post.colours import scale_for
from dyncore.post.curves import series
from dyncore.post.plot_command import _monitor
from dyncore.post.plotting import at_time, takes
from dyncore.post.slices import slice_of
from dyncore.post.source import open_source
from dyncore.settings.errors import InputError

FIGURES = (
    Figure("days", [Map("temperature", time=day) for day in ("1d", "8d", "10d")]),
    Figure("other", (ZonalMean("theta", time="mean"), TimeSeries("mass")), columns=2),
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("plot") / "run", FIGURES, means=True, n=24)


def shown(source, panel):
    with open_source(source) as opened:
        return slice_of(opened, panel, opened.record(panel.time))


def titles(picture):
    return [axes.get_title("left") or axes.get_title() for axes in picture.axes]


def test_figures_survive_json():
    figures = (*FIGURES, Figure("a", [Section("w", span=[0, 90], contours=np.arange(3))]))
    assert from_json(json.loads(json.dumps(to_json(figures)))) == figures
    with pytest.raises(InputError, match="newer dyncore"):
        from_json([{"name": "a", "panels": [{"kind": "Globe"}]}])


@pytest.mark.parametrize("name", ["temperature", "theta"])
@pytest.mark.parametrize(
    ("surface", "height"),
    [
        ({"height": 5000}, lambda ground: 5000),
        ({"pressure": 40000}, lambda ground: -SCALE_HEIGHT * np.log(0.4)),
        ({"level": 3}, lambda ground: (ground + TOP) / 2),
        ({"layer": -2}, lambda ground: (ground + 3 * TOP) / 4),
    ],
)
def test_a_map_shows_the_field_on_its_surface(run, name, surface, height):
    found = shown(run, Map(name, time="1d", **surface))
    lon, lat = np.radians(found.x), np.radians(found.y)[:, None]
    expected = 290 - 0.006 * height(ground(lon, lat)) + pattern(lon, lat)
    np.testing.assert_allclose(found.values, expected, atol=0.1)
    np.testing.assert_allclose(found.values[:, 0], found.values[:, -1])
    assert np.ptp(found.values[[0, -1]], axis=1).max() < 1e-9


def test_departures_in_a_region_across_the_date_line(run):
    where = {"height": 5000, "region": (150, -150, -60, -20), "units": "degC"}
    change = shown(run, Map("temperature", minus="initial", **where))
    anomaly = shown(run, Map("temperature", minus="zonal_mean", **where))
    lon, lat = np.radians(change.x), np.radians(change.y)[:, None]
    assert (change.x[0], change.x[-1], change.units) == (150, 210, "°C")
    np.testing.assert_allclose(change.values, 2 * pattern(lon, lat), atol=5e-3)
    np.testing.assert_allclose(
        anomaly.values, 2 * (pattern(lon, lat) - np.sin(lat) ** 3), atol=5e-3
    )


def test_the_wind_is_right_at_the_poles_and_the_ground_hides_what_is_below(run):
    wind = shown(run, Map("v", units="cm/s"))
    assert wind.units == "cm s⁻¹"
    assert np.abs(wind.values + 100 * np.sin(np.radians(wind.x))).max() < 0.3
    for panel in (Map("temperature", height=1300), Map("temperature_on_pressure", pressure=85000)):
        found = shown(run, panel)
        heights = ground(np.radians(found.x), np.radians(found.y)[:, None])
        assert np.isnan(found.values[heights > 1600]).all()
        assert np.isfinite(found.values[heights < 1000]).all()


def test_sections_and_zonal_means_follow_the_ground(run):
    along = shown(run, Section("theta", longitude=90, time="mean"))
    lat = np.radians(along.x)
    np.testing.assert_allclose(1e3 * along.y[0], ground(np.pi / 2, lat), atol=30)
    np.testing.assert_allclose(along.values, 290 - 6 * along.y + pattern(np.pi / 2, lat), atol=0.15)
    assert along.time == "mean of days 0–2"
    mean = shown(run, ZonalMean("theta"))
    expected = 290 - 6 * mean.y + 2 * np.sin(np.radians(mean.x)) ** 3
    np.testing.assert_allclose(mean.values, expected, atol=1e-3)


def test_series(run):
    with open_source(run) as source:
        pressure = series(source, TimeSeries("min_surface_pressure"))
        mass = series(source, TimeSeries("mass", relative=True))
        height = series(source, TimeSeries("surface_height", units="km"))
    assert (pressure.units, pressure.curves["min_surface_pressure"][-1]) == ("hPa", 952)
    assert mass.curves["mass"][5] == 1
    np.testing.assert_allclose(height.curves["global mean"], 3 / 16, rtol=2e-3)


def test_no_contour_traces_the_noise_of_an_undisturbed_field():
    values = np.r_[1000 + np.random.default_rng(0).normal(0, 0.1, 900), np.linspace(932, 1018, 99)]
    scale = scale_for(Map("surface_pressure"), values, [], False)
    assert list(scale.contours) == [*range(930, 1000, 5), *range(1005, 1025, 5)]
    assert scale.colours[13].min() > 0.95 and scale.extend == "neither"


@pytest.mark.parametrize("name", ["q", "w"])
@pytest.mark.parametrize(
    "values", [[0], [300], [1e5, 1e5 + 1e-11], [0, 0, 1], [-1e-20, 0, 0, 0], []]
)
def test_every_value_gets_a_colour(name, values):
    scale = scale_for(Map(name), np.array(values, float), [], False)
    assert len(scale.colours) == len(scale.contours) - 1 > 0 and scale.extend == "neither"
    assert np.diff(scale.contours).min() > 0 and scale.ticks.size


def test_one_line_in_a_notebook(run):
    with xr.open_dataset(run / "fields.nc", engine="h5netcdf") as dataset:  # its times are dates
        picture = plot(dataset, "theta", time="1d", level=-1)
        assert titles(picture) == ["Potential temperature on level 6 (12 km), day 1"]
        assert titles(plot(dataset.isel(time=1))) == ["Surface pressure, day 1"]
        assert titles(plot(dataset.theta[2, 3] * 2, title="Twice")) == ["Twice, day 2"]
        assert titles(plot(run, "mass")) == ["Total mass"]
    assert picture._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="no option 'hieght'; did you mean height"):
        plot(fields(), "u", hieght=1)


def test_unreached_times_show_the_last_record_once_on_one_scale(run):
    picture = plot(run, FIGURES[0])
    assert [title[-5:] for title in titles(picture)] == ["day 1", "day 2"]
    np.testing.assert_array_equal(*(axes.collections[0].levels for axes in picture.axes))


def test_the_commands_need_no_firedrake_and_no_locks_and_work_while_a_run_writes(tmp_path):
    run = write_run(tmp_path / "run", FIGURES, n=3)
    with (run / "monitor.csv").open("a") as monitor:
        monitor.write("49,1764")
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["firedrake", "pyop2", "petsc4py", "mpi4py.MPI", "testcases"]))
from dyncore.__main__ import main
sys.exit(max(main([command, {str(run)!r}]) for command in ("plot", "regrid", "table")))"""
    shim = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n"
    build = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "no_locks.so"]
    subprocess.run(build, input=shim, text=True, check=True, timeout=100)
    environment = {**os.environ, "LD_PRELOAD": str(tmp_path / "no_locks.so")}
    environment.pop("HDF5_USE_FILE_LOCKING", None)
    with h5py.File(run / "fields.nc", "r+"):
        done = subprocess.run(
            [sys.executable, "-c", script],
            cwd=Path(__file__).parents[2],
            env=environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
    assert done.returncode == 0, done.stderr
    paths = [str(run / name) for name in ("days.png", "other.png", "latlon.nc")]
    assert done.stdout.splitlines() == [*paths, "run,status", f"{run},running"]
    assert "no record at 8d; using 2d" in done.stderr and "no time means" in done.stderr


def test_a_record_that_arrives_while_the_file_is_being_opened_is_left_out(tmp_path, monkeypatch):
    run, open_dataset = write_run(tmp_path / "run", n=3), xr.open_dataset

    def append_and_open(path, **options):
        with h5py.File(path, "r+") as file:
            file["time"].resize((4,))
        return open_dataset(path, **options)

    monkeypatch.setattr(xr, "open_dataset", append_and_open)
    with open_source(run) as source:
        assert list(source.times) == [0, 86400, 172800]


def test_a_run_without_fields_gets_its_series(tmp_path, capsys):
    run = write_run(tmp_path / "run", FIGURES, n=3)
    (run / "fields.nc").unlink()
    assert main(["plot", str(run)]) == 0
    assert {path.name for path in run.glob("*.png")} == {"other.png", "monitor.png"}
    assert "leaving out a panel" in capsys.readouterr().err
    assert main(["plot", str(run), "--map", "u"]) == main(["regrid", str(run)]) == 2
    assert capsys.readouterr().err.count("holds no fields") == 2


def test_options_in_any_type_that_people_pass():
    typed = Map(
        "u", time=np.timedelta64(36, "h"), pressure="850 hPa", region="150E 150W 60S 0".split()
    )
    plain = Map(
        "u", time=129600.0, pressure=np.float32(85000), region=np.array([150, -150, -60, 0])
    )
    assert (
        typed
        == plain
        == from_json(json.loads(json.dumps(to_json([Figure("a", plain)]))))[0].panels[0]
    )
    assert Map("u", time=(None, "2d"), layer=xr.DataArray(2.0)) == Map("u", time=":2d", layer=2)
    for options in {"layer": True}, {"contours": 10}, {"panel_edges": "no"}, {"height": "5 ft"}:
        with pytest.raises(InputError, match=next(iter(options))):
            Map("u", **options)


def test_the_monitor_draws_budgets_from_where_their_inputs_are_known(tmp_path):
    rows = ["step,time,energy,energy_input", "0,0,90,", "1,60,100,0", "2,120,107,5", "3,180,111,8"]
    (tmp_path / "monitor.csv").write_text("\n".join(rows) + "\n")
    with open_source(tmp_path) as source:
        budget = series(source, _monitor(source).panels[-1])
    assert (list(budget.x), budget.units) == ([60, 120, 180], "J")
    assert [list(curve) for curve in budget.curves.values()] == [[0, 7, 11], [0, 5, 8], [0, 2, 3]]


def test_the_analyses_are_drawn(tmp_path):
    panels = [
        Map("theta", height=5e3, arrows=True, panel_edges=True),
        Streamfunction(vertical="log_pressure"),
        EddyFlux("v", "theta", part="transient"),
        Hovmoller("v", band=(30, 60)),
        Spectrum(time="1d:"),
    ]
    run = write_run(tmp_path / "run", [Figure("all", panels, columns=2)], n=4)
    with open_source(run) as source:
        (figure,) = from_json(source.summary["figures"])
    assert titles(plot(run, figure)) == [
        "Potential temperature at 5 km, day 2",
        "Mass stream function, day 2",
        "Transient eddy covariance of theta and v, mean of days 0–2",
        "Northward wind on layer 0 (1 km) over 30°N–60°N",
        "Kinetic energy on layer 3 (7 km), mean of days 1–2",
    ]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_an_mp4_has_a_frame_for_each_record_of_a_period(run, tmp_path):
    out = tmp_path / "wind.mp4"
    assert main(["plot", str(run), "--zonal-mean", "u", "--time", "1d:", "--out", str(out)]) == 0
    entries = ["-count_frames", "-show_entries", "stream=nb_read_frames", "-of", "csv=p=0"]
    probe = subprocess.run(["ffprobe", *entries, out], capture_output=True, text=True, timeout=60)
    assert probe.stdout.strip() == "2" and list(tmp_path.iterdir()) == [out]


def test_a_gif_keeps_the_colour_of_every_band_and_its_frames_stay_put(run, tmp_path):
    contours = ["--contours", *map(str, range(262, 294)), "--colours", "RdYlBu"]
    flags = ["--map", "temperature", *contours, "--animate", "--out", str(tmp_path)]
    assert main(["plot", str(run), *flags]) == 0
    with Image.open(tmp_path / "temperature_map.gif") as image:
        first, _, last = (
            np.array(each.convert("RGB"), int) for each in ImageSequence.Iterator(image)
        )
    filled = (
        plot(run, "temperature", contours=range(262, 294), colours="RdYlBu").axes[0].collections[0]
    )
    bands = 255 * filled.get_facecolor()[[len(path) > 0 for path in filled.get_paths()], :3]
    found = np.unique(last.reshape(-1, 3), axis=0)
    assert np.abs(bands[:, None] - found).max(axis=-1).min(axis=-1).max() < 4
    assert np.abs(first - last)[-25:].max() < 40  # the labels of longitude


def test_a_cases_figures_at_another_time(run, tmp_path):
    out = ["--out", str(tmp_path)]
    assert main(["plot", str(run), "--figure", "days", "--time", "0d:1d", *out]) == 0
    assert main(["plot", str(run), "--time", "1d", *out]) == 0
    written = sorted(path.name for path in tmp_path.iterdir())
    assert written == ["days_time_0d-1d.png", "days_time_1d.png", "other_time_1d.png"]
    alone = ["--map", "temperature", "--time", "0d:1d"]
    assert main(["plot", str(run), *alone, "--out", str(tmp_path / "alone.png")]) == 0
    assert (tmp_path / "alone.png").read_bytes() == (tmp_path / written[0]).read_bytes()


def test_another_time_merges_panels_and_spares_those_that_cannot_take_it():
    wind = [Map("u", time="0d", title="Start"), Map("u", time="9d", title="End")]
    over_time = Hovmoller("v", time="1d:"), TimeSeries("mass")
    figure = Figure("a", [*wind, Spectrum(title="Energy"), *over_time])
    moved = Map("u", time="2d"), Spectrum(time="2d", title="Energy")
    assert at_time(figure, "2d").panels == (*moved, *over_time)
    assert at_time(figure, ":2d").panels[2:] == (Hovmoller("v", time=":2d"), over_time[1])
    assert not any(takes(panel, "2d") for panel in over_time)


def test_the_means_alone_and_a_section(run, tmp_path):
    out = ["--out", str(tmp_path)]
    assert main(["plot", str(run / "means.nc"), "--zonal-mean", "surface_pressure", *out]) == 0
    assert main(["plot", str(run), "--section", "theta", *out]) == 0
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"surface_pressure_zonal_mean.png", "theta_section.png"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--map temprature", "did you mean temperature?"),
        ("--series mas", "did you mean mass?"),
        ("--figure wave", "try monitor, days, other"),
        ("--map u --layer 6", "they run from 0 to 5"),
        ("--map u --layer 1 --height 2km", "only one of layer and height"),
        ("--map u --height 13km", "outside the model's atmosphere"),
        ("--map u --pressure 850", "850 Pa lies outside"),
        ("--map temperature_on_pressure --pressure 700hPa", "pressures 85000, 50000 Pa"),
        ("--map surface_pressure --level 1", "takes no level"),
        ("--map u --region 0 10 20 -20", "west, east, south, north"),
        ("--map u --units hPa", "cannot be shown in hPa"),
        ("--map u --contours 1e-5 -1e-5", "increasing"),
        ("--map u --colours viridiss", "did you mean viridis?"),
        ("--map u --time 0,5d", "decimal comma"),
        ("--section u --latitude 91", "at least -90 and at most 90"),
        ("--section u --latitude nan", "must be finite"),
        ("--section u --panel-edges", "--panel-edges does not go with --section"),
        ("--layer 3", "--layer needs one of --map"),
        ("--zonal-mean u --minus zonal_mean", "no departure from its zonal mean"),
        ("--map u --time 2024-13-01", "is not a date"),
        ("--map u --time 3d:1d", "ends before it starts"),
        ("--map u --layer 1.5", "a whole number"),
        ("--map u --region 0 400 0 10", "west, east, south, north"),
        ("--list --time 1d", "--time does not go with --list"),
        ("--map u --animate --time 1d", "is a period"),
        ("--map u --time 12:00", "looks like a clock"),
        ("--series mass --animate", "cannot be animated"),
        ("--series mass --relative --units kg", "only one of relative and units"),
        ("--series mass --budget", "needs the column mass_input"),
        ("--zonal-mean temperature_on_pressure --top 5km", "not drawn against height"),
        ("--zonal-mean u --top 5km --vertical pressure", "top is a height"),
        ("--zonal-mean surface_pressure --colours jet", "takes no colours"),
        ("--zonal-mean surface_pressure --vertical pressure", "cannot be drawn against"),
        ("--eddy-flux u temperature_on_pressure", "not on the same surfaces"),
        ("--map u --projection mercator", "north_polar or south_polar"),
        ("--map u --projection north_polar --region 0 360 -90 90", "at most 30° past the equator"),
        ("--section u --projection mollweide", "--projection does not go with --section"),
        ("--map u --isentrope 850", "850 K lies outside"),
        ("--eliassen-palm-flux --vertical height", "an axis of height does not go with"),
        ("--residual-streamfunction --minus initial", "minus does not go with"),
        ("--hovmoller u --time 1d", "is a period"),
        ("--spectrum --height 500", "has gaps"),
        ("--spectrum --units km", "--units does not go with --spectrum"),
        ("--out one.png", "choose one with --figure"),
        ("--time 1d --out one.png", "choose one with --figure: days, other\n"),
        ("--figure monitor --time 1d", "would change no panel of monitor"),
        ("--figure days --time 12:00", "looks like a clock"),
        ("--figure days --time 5d:", "has no record in 5d:"),
    ],
)
def test_bad_requests(run, capsys, flags, message):
    assert main(["plot", str(run), *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_bad_folders(tmp_path, capsys):
    assert main(["plot", str(tmp_path / "absent"), str(tmp_path)]) == 2
    (tmp_path / "fields.nc").write_text("not NetCDF")
    assert main(["plot", str(tmp_path)]) == 2
    messages = capsys.readouterr().err
    assert all(part in messages for part in ("does not exist", "is not a run", "cannot be read"))
