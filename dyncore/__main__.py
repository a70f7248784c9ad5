"""The `dyncore` command: plot, regrid, table and vtk. None of them needs Firedrake or MPI."""

import argparse
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from dyncore.files import names
from dyncore.settings.errors import InputError

_RUN_HELP = "a run folder, or its fields.nc or means.nc"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return 0, or 2 for bad input. Paths go to stdout and notes to stderr."""
    arguments = _parser().parse_args(argv)
    if arguments.command == "table":
        return _reported(lambda: _table(arguments.runs, arguments.out))
    if getattr(arguments, "out", None) and len(arguments.runs) > 1:
        print("dyncore: --out takes one run, since several would overwrite it", file=sys.stderr)
        return 2
    return max(_reported(_process, run, arguments) for run in arguments.runs)


def _reported(action: Callable[..., None], *arguments: object) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: print(f"dyncore: {text}", file=sys.stderr)
            action(*arguments)
    except (InputError, OSError) as error:
        print(f"dyncore: {error}", file=sys.stderr)
        return 2
    return 0


def _process(run: Path, arguments: argparse.Namespace) -> None:
    # Imported here, so that --help and `table` need not wait for xarray.
    if arguments.command == "vtk":
        from dyncore.files.vtk import write_vtk

        print(write_vtk(run))
    elif arguments.command == "plot":
        from dyncore.post.plot_command import plot_run

        plot_run(run, arguments)
    else:
        from dyncore.post.regrid_command import regrid_run

        regrid_run(run, arguments)


def _table(runs: list[Path], out: Path | None) -> None:
    from dyncore.post.table import read_summary, refuse_file_of_a_run, table

    summaries = {}
    for folder in (run.parent if run.name == names.SUMMARY else run for run in runs):
        if not folder.exists():
            raise InputError(f"{folder} does not exist")
        try:
            summary = read_summary(folder)
        except InputError as error:  # one bad run must not hide the rest of a sweep
            print(f"dyncore: {error}", file=sys.stderr)
            summary = {"status": "damaged"}
        if summary:
            summaries[folder] = summary
        elif folder.is_dir():  # a pattern also matches the logs that lie beside the runs
            print(f"dyncore: leaving out {folder}, which has no summary.json", file=sys.stderr)
    if not summaries:
        raise InputError("none of these is a run folder with a summary.json")
    text = table(summaries)
    if out:
        refuse_file_of_a_run(out)
        # Without the mark, Excel misreads whatever is not ASCII.
        out.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig")
        print(out)
    else:
        sys.stdout.write(text)


def _out(text: str) -> Path:
    """A path that ends in a slash is a folder, so must not become a file."""
    path = Path(text).expanduser()
    if text.endswith("/") and not path.is_dir():
        raise argparse.ArgumentTypeError(f"the folder {text} does not exist")
    return path


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dyncore",
        description="Look at runs, finished or not. `python -m testcases` lists the cases to run.",
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, runs: str, out: str = "") -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text)
        # Before Python 3.14, argparse takes a number like -1e-5 for a flag.
        added._negative_number_matcher = re.compile(r"-\.?\d")  # noqa: SLF001
        added.add_argument("runs", nargs="+", type=Path, metavar="RUN", help=runs)
        if out:
            added.add_argument("--out", type=_out, metavar="PATH", help=out)
        return added

    _add_plot_flags(
        command(
            "plot",
            "draw a case's standard figures, or any field or monitor column",
            _RUN_HELP,
            "a folder, or a .png, .pdf, .svg, .gif or .mp4 file (default: the run folder)",
        )
    )
    regrid = command(
        "regrid",
        "write latlon.nc, a CF file on a regular latitude-longitude grid",
        _RUN_HELP,
        "the file to write (default: latlon.nc in the run folder)",
    )
    add = regrid.add_argument
    add("--degrees", default=1.0, help="spacing (default: 1)")
    add("--method", default="linear", metavar="{linear,conservative}", help="default: linear")
    add(
        "--conservative", dest="method", action="store_const", const="conservative", help="the same"
    )
    add("--variables", nargs="+", action="extend", default=[], metavar="NAME", help="default: all")
    add("--pressures", nargs="+", metavar="P", help="such as 850hPa, in place of the layers")
    add("--time", help="a record such as 10d, a period such as 2d:8d, or mean (default: all)")
    add("--minus-run", type=Path, metavar="RUN", help="subtract another run")
    add("--compression", type=int, choices=range(10), default=1, metavar="0-9", help="default: 1")
    command(
        "table",
        "print CSV: one row for each run, the settings that differ, and the results",
        "a run folder",
        "a file to write instead",
    )
    command("vtk", "write the fields as VTK files for ParaView", "a run folder")
    return parser


def _add_plot_flags(plot: argparse.ArgumentParser) -> None:
    """Values stay text: `dyncore.figures` reads them, as it does for a notebook."""
    switch: dict = {"action": "store_true", "default": None}
    no_field: dict = {"action": "store_const", "const": []}
    field: dict = {"nargs": 1, "metavar": "FIELD"}
    plot.add_argument("--animate", action="store_true", help="a frame for each record")
    plot.add_argument("--minus-run", type=Path, metavar="RUN", help="subtract another run")

    add = plot.add_argument_group("what to draw").add_mutually_exclusive_group().add_argument
    add("--list", action="store_true", help="name the run's figures, fields, series and times")
    add("--figure", metavar="NAME", help="one of the case's figures, or monitor")
    add("--map", **field, help="against longitude and latitude")
    add("--section", **field, help="against height, along a latitude or a meridian")
    add("--zonal-mean", **field, help="against latitude and height or pressure")
    add("--streamfunction", **no_field, help="the mass stream function")
    add("--eliassen-palm-flux", **no_field, help="as arrows, over its divergence")
    add("--residual-streamfunction", **no_field, help="the transformed Eulerian mean circulation")
    add("--eddy-flux", nargs=2, metavar="FIELD", help="the mean product of two fields' eddies")
    add("--hovmoller", **field, help="against time, and longitude or latitude")
    add("--spectrum", **no_field, help="kinetic energy against total wavenumber")
    add("--series", nargs=1, metavar="NAME", help="a monitor column or a field's range, over time")

    add = plot.add_argument_group("how to draw it").add_argument
    add("--time", help="such as 8d, mean, or a period such as 2d:8d (default: the last record)")
    add("--minus", metavar="{initial,zonal_mean}", help="show the departure from this")
    add("--units", help="such as hPa, km/h, K/day, degC or '1e-5 s-1'")
    add("--contours", nargs="+", metavar="VALUE", help="in the units shown")
    add("--colours", "--colors", metavar="NAME", help="a Matplotlib colour map")
    add("--title")
    add("--relative", **switch, help="a series' relative change")
    add("--budget", **switch, help="of energy or angular_momentum: change, input and remainder")

    add = plot.add_argument_group(
        "the surface of a map, Hovmöller diagram or spectrum"
    ).add_argument
    add("--layer", help="counted upward from 0")
    add("--level", help="0 is the ground")
    add("--height", help="such as 5000 or 5km")
    add("--pressure", help="such as 85000 or 850hPa")
    add("--isentrope", help="a potential temperature, such as 850K")

    add = plot.add_argument_group("maps (default: the globe, on the lowest surface)").add_argument
    add("--region", nargs=4, metavar=("W", "E", "S", "N"), help="in degrees")
    add("--projection", help="north_polar, south_polar, orthographic or mollweide")
    add("--coasts", action=argparse.BooleanOptionalAction, help="default: if there are continents")
    add("--panel-edges", **switch, help="draw the cube's edges")
    add("--arrows", **switch, help="draw the wind")

    add = plot.add_argument_group("sections and Hovmöller diagrams").add_argument
    add("--latitude", help="in degrees north (default for a section: the equator)")
    add("--longitude", help="in degrees east")
    add("--band", nargs=2, metavar=("S", "N"), help="latitudes to average a Hovmöller diagram over")
    add("--span", nargs=2, metavar=("FROM", "TO"), help="degrees along the line")
    add("--top", help="the greatest height shown, in zonal means too")

    add = plot.add_argument_group("zonal means, stream functions and eddy fluxes").add_argument
    add("--vertical", metavar="{height,pressure,log_pressure}", help="default: the field's own")
    add("--part", metavar="{total,transient,stationary}", help="of an eddy flux (default: total)")


if __name__ == "__main__":
    sys.exit(main())
