"""What `dyncore plot` does with its arguments."""

import sys
from argparse import Namespace
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from dyncore import figures
from dyncore.figures import Figure, Map, TimeSeries
from dyncore.files import names
from dyncore.post import images, plotting
from dyncore.post.panels import record_for
from dyncore.post.source import Source
from dyncore.post.variables import MissingData
from dyncore.settings.durations import format_duration
from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import SURFACES, period, plain

_KINDS: dict[str, Any] = {
    "map": Map,
    "section": figures.Section,
    "zonal_mean": figures.ZonalMean,
    "streamfunction": figures.Streamfunction,
    "eliassen_palm_flux": figures.EliassenPalmFlux,
    "residual_streamfunction": figures.ResidualStreamfunction,
    "eddy_flux": figures.EddyFlux,
    "hovmoller": figures.Hovmoller,
    "spectrum": figures.Spectrum,
    "series": TimeSeries,
}
_OPTIONS = {item.name for kind in _KINDS.values() for item in fields(kind)} - {"variable", "other"}
_IN_FILE_NAMES = (
    *("minus", "part", "vertical", *SURFACES, "projection"),
    *("latitude", "band", "longitude", "time", "budget"),
)


def plot_run(path: Path, arguments: Namespace) -> None:
    """Draw what is asked for, and print each file's path."""
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    if arguments.list:
        for name in sorted({*options, "out", "animate", "minus_run"}):
            if name in options or getattr(arguments, name):
                raise InputError(f"{_flag(name)} does not go with --list")
    out = arguments.out or (path if path.is_dir() else path.parent)
    animated = arguments.animate or (not out.is_dir() and out.suffix.lower() in images.ANIMATIONS)
    frames = options.pop("time", None) if animated else None
    if frames is not None and not period(frames):
        raise InputError("--time for an animation is a period, such as 2d:8d")
    kind = next((flag for flag in _KINDS if getattr(arguments, flag) is not None), None)
    when = None if kind else options.pop("time", None)

    with plotting.open_sources(path, arguments.minus_run) as (source, other):
        if arguments.list:
            _list(source)
            return
        _check_options(kind, options)
        if kind:
            chosen = [_one_panel(kind, getattr(arguments, kind), options)]
        else:
            chosen = _whole_figures(source, arguments.figure)
        if when is not None:
            chosen = _at_time(chosen or [_monitor(source)], when)
        if animated:
            moving = [figure for figure in chosen if any(map(plotting.is_snapshot, figure.panels))]
            chosen = moving or chosen[:1] or [_monitor(source)]
        if len(chosen) > 1 and not out.is_dir():
            choices = ", ".join(figure.name for figure in chosen)
            raise InputError(f"--out names one file, so choose one with --figure: {choices}")
        if not (out.is_dir() or out.parent.is_dir()):
            raise InputError(f"the folder {out.parent} does not exist")
        if when is not None:  # the pictures at the case's own times stay
            word = _word("time", plain("time", when))
            chosen = [replace(figure, name=f"{figure.name}_{word}") for figure in chosen]
        if not animated:
            _draw(source, other, chosen, out, as_far_as_possible=not (kind or arguments.figure))
        for figure in chosen if animated else ():
            target = _target(out, figure, other, ".gif")
            plotting.animate(source, figure, target, other, frames)
            print(target, flush=True)


def _at_time(chosen: list[Figure], when: str) -> list[Figure]:
    """Those that can show that time."""
    found = [each for figure in chosen if (each := plotting.at_time(figure, when))]
    if not found:
        listed = ", ".join(figure.name for figure in chosen)
        raise InputError(f"--time {when} would change no panel of {listed}")
    return found


def _draw(
    source: Source, other: Source | None, chosen: list[Figure], out: Path, as_far_as_possible: bool
) -> None:
    """As far as possible, panels that the run has no data for give way to the monitor's figure."""
    lacks: list[MissingData] = []
    notes: list[str] = []

    def drawn(figure: Figure) -> bool:
        left_out = lacks.append if as_far_as_possible else None
        shown = plotting.contents(source, figure.panels, other, left_out)
        if shown:
            target = _target(out, figure, other, ".png")
            images.save(plotting.draw(figure, shown, other is not None), target)
            print(target, flush=True)
        for panel in figure.panels:
            if plotting.is_snapshot(panel) and plotting.without_time(panel) in map(
                plotting.without_time, shown
            ):
                record, when = record_for(source, panel), getattr(panel, "time", None)
                if record is not None and (note := source.substitution(when, record)):
                    notes.append(f"{figure.name}: {note}")
        return bool(shown)

    done = [drawn(figure) for figure in chosen]
    if (lacks or not chosen) and source.monitor and (out.is_dir() or not any(done)):
        done.append(drawn(_monitor(source)))
    for note in dict.fromkeys([*notes, *(f"leaving out a panel: {lack}" for lack in lacks)]):
        print(note, file=sys.stderr)
    if not any(done):
        raise InputError(f"{source.name} has written nothing to draw yet")


def _target(out: Path, figure: Figure, other: Source | None, suffix: str) -> Path:
    if not out.is_dir():
        return out
    named = Path(other.name).resolve() if other else None
    return out / (figure.name + (f"_minus_{named.name}" if named else "") + suffix)


def _list(source: Source) -> None:
    print("figures:", *(figure.name for figure in _stored_figures(source)), names.MONITOR_FIGURE)
    print("fields:", *source.field_names)
    print("series:", *(name for name in source.monitor if name not in ("step", "time")))
    print("times:", *map(format_duration, source.times), *["mean"] * (source.means is not None))


def _stored_figures(source: Source) -> list[Figure]:
    stored = list(figures.from_json(source.summary.get("figures") or ()))
    if not stored and "surface_pressure" in source.field_names:
        return [Figure("surface_pressure", (Map("surface_pressure"),))]
    return stored


def _monitor(source: Source) -> Figure:
    panels = [
        *map(TimeSeries, ("min_surface_pressure", "max_wind", "max_w", "courant")),
        *(TimeSeries(name, relative=True) for name in ("mass", "energy")),
    ]
    held = [panel for panel in panels if panel.variable in source.monitor]
    budgets = [name for name in ("energy", "angular_momentum") if f"{name}_input" in source.monitor]
    held += [TimeSeries(name, budget=True) for name in budgets]
    return Figure(names.MONITOR_FIGURE, tuple(held or panels), columns=2)


def _check_options(kind: str | None, options: dict[str, Any]) -> None:
    for option in sorted(options):
        takers = [flag for flag, panel in _KINDS.items() if option in panel.__dataclass_fields__]
        if kind is None:
            raise InputError(f"{_flag(option)} needs one of {', '.join(map(_flag, takers))}")
        if kind not in takers:
            raise InputError(f"{_flag(option)} does not go with {_flag(kind)}")


def _one_panel(kind: str, variables: list[str], options: dict[str, Any]) -> Figure:
    panel = _KINDS[kind](*variables, **options)
    words = [_word(key, getattr(panel, key)) for key in _IN_FILE_NAMES if key in options]
    return Figure("_".join([*variables, kind, *words]).replace("/", "_"), (panel,))


def _whole_figures(source: Source, name: str | None) -> list[Figure]:
    """The figure of that name, or without one all of the case's."""
    if name is None:
        return _stored_figures(source)
    known = {figure.name: figure for figure in (_monitor(source), *_stored_figures(source))}
    if name not in known:
        raise InputError(f"there is no figure {name!r}; try {', '.join(known)}")
    return [known[name]]


def _word(option: str, value: object) -> str:
    """An option's part of a file's name."""
    values = () if value is True else value if isinstance(value, tuple) else (value,)
    return "_".join([option, *(str(each).removesuffix(".0") for each in values)]).replace(":", "-")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
