"""What `dyncore regrid` does with its arguments."""

import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from dyncore.files import names
from dyncore.post import remapping, vertical
from dyncore.post.differences import aligned, subtracted
from dyncore.post.latlon_file import write_latlon
from dyncore.post.source import Source, open_source
from dyncore.post.table import refuse_file_of_a_run
from dyncore.post.variables import FIXED, field_names, variable, vertical_dimension
from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import PASCALS, choice, period, plain, positive_numbers


def regrid_run(path: Path, arguments: Namespace) -> None:
    """Write latlon.nc from the fields and latlon_means.nc from the means, and print the paths."""
    when = None if arguments.time is None else plain("time", arguments.time)
    wanted = [name for word in arguments.variables for name in word.split(",") if name]
    method = choice("method", arguments.method, remapping.METHODS)
    out = arguments.out or (path if path.is_dir() else path.parent)

    def opened(run: Path) -> Source:
        found = stack.enter_context(open_source(run))
        return found.with_sea_level_pressure() if vertical.SEA_LEVEL in wanted else found

    with ExitStack() as stack:
        source, other = opened(path), None
        if arguments.minus_run:
            source, other = aligned(source, opened(arguments.minus_run))
        files = _chosen(source, when)
        if when is not None and (note := source.substitution(when, source.record(when))):
            print(f"regrid: {note}", file=sys.stderr)
        if other:
            theirs = _chosen(other, when)
            files = {name: subtracted(ours, theirs[name]) for name, ours in files.items()}
        files = _holding(files, wanted)
        if len(files) > 1 and not out.is_dir():
            if any(name not in files[names.LATLON].variables for name in wanted):
                raise InputError("--out names one file, and some of those are only in the means")
            print(f"{out} gets the records; --time mean gives the time means", file=sys.stderr)
            del files[names.LATLON_MEANS]

        for name, stored in files.items():
            if other:
                name = name.replace(".nc", f"_minus_{Path(other.name).resolve().stem}.nc")
            target = out / name if out.is_dir() else out
            refuse_file_of_a_run(target, path, *filter(None, [arguments.minus_run]))
            dataset = stored
            if arguments.pressures:
                pressures = positive_numbers("pressures", arguments.pressures, PASCALS)
                dataset = remapping.on_surfaces(dataset, "pressure", pressures)
            held = [each for each in wanted if each in stored.variables] or field_names(dataset)
            heights = {f"{vertical_dimension(variable(dataset, each))}_height" for each in held}
            held += sorted(heights & dataset.variables.keys())
            gridded = remapping.on_grid(dataset, arguments.degrees, method, held)
            write_latlon(gridded, target, method, arguments.compression)
            print(target, flush=True)


def _chosen(source: Source, when: str | None) -> dict[str, xr.Dataset]:
    """The data for each file."""
    record = source.record(when)
    records = source.fields
    if records is not None and source.stored_times is not None:  # keep their date
        date = source.stored_times.attrs.get("units", "")
        if date.startswith("seconds since"):
            records = records.assign_coords(time=("time", source.times, source.stored_times.attrs))
    files = {names.LATLON: records, names.LATLON_MEANS: source.means}
    if when is not None and record == "mean" and not period(when):
        del files[names.LATLON]
    elif when is not None:
        chosen = source.records(when) if period(when) else record
        assert records is not None and isinstance(chosen, int | range)
        first, last = (chosen[0], chosen[-1]) if isinstance(chosen, range) else (chosen, chosen)
        files = {names.LATLON: records.isel(time=slice(first, last + 1))}
    return {name: dataset for name, dataset in files.items() if dataset is not None}


def _holding(files: dict[str, xr.Dataset], wanted: list[str]) -> dict[str, xr.Dataset]:
    """Those with any of the fields, each of which must be in one of them."""
    for name in wanted:
        holders = [dataset for dataset in files.values() if name in dataset.variables]
        variable((holders or list(files.values()))[-1], name)
    varying = set(wanted) - set(FIXED)
    return {name: data for name, data in files.items() if not varying or varying & set(data)}
