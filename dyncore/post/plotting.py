"""Whole figures and animations: their panels, their layout and their colour bars."""

import gc
import io
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, get_args

import matplotlib
import matplotlib.figure
import numpy as np
import xarray as xr

from dyncore.figures import FieldPanel, Figure, Hovmoller, Map, Panel, TimeSeries
from dyncore.post import colours, drawing, images
from dyncore.post.differences import aligned
from dyncore.post.panels import Content, content, record_for
from dyncore.post.series import Series
from dyncore.post.slices import Slice
from dyncore.post.source import Data, Source, name_of, open_source
from dyncore.post.spectra import Spectra
from dyncore.post.variables import MissingData
from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import period
from dyncore.settings.suggestions import nearest

Contents = dict[Panel, Content]


class Picture(matplotlib.figure.Figure):
    """A figure that shows itself in a notebook, with no help from pyplot and no state there."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def plot(
    source: Data,
    what: str | Panel | Figure | None = None,
    *,
    minus_run: Data | None = None,
    **options: Any,
) -> matplotlib.figure.Figure:
    """Draw from a Model, an xarray Dataset or DataArray, a run folder or a NetCDF file.

    `what` is a panel or a figure of `dyncore.figures`, or the name of a field to map, with the
    options of `Map`; the default is surface pressure. `minus_run` is another source to subtract.
    Use `savefig` on the result to keep it. With a Model this is collective.
    """
    source, minus_run = (_with_fields_of(what, each) for each in (source, minus_run))
    with open_sources(source, minus_run) as (opened, other):
        if what is None:
            what = name_of(source) if isinstance(source, xr.DataArray) else "surface_pressure"
        if isinstance(what, str):
            is_series = what not in opened.field_names and what in opened.monitor
            what = TimeSeries(what) if is_series else Map(what)
        if not isinstance(what, (Figure, *get_args(Panel))):
            raise InputError(f"expected a field's name, a panel or a figure, not {what!r}")
        known = [item.name for item in fields(what) if item.init]
        for name in options.keys() - set(known):
            hint = nearest(name, known)
            raise InputError(f"a {type(what).__name__} has no option {name!r}{hint}")
        chosen: Any = replace(what, **options)
        figure = chosen if isinstance(chosen, Figure) else Figure("plot", (chosen,))
        return draw(figure, contents(opened, figure.panels, other), other is not None)


def _with_fields_of(what: object, source: Any) -> Any:
    """A Model as a Dataset that also has the fields to be drawn. Any other source as it is."""
    if not hasattr(source, "field_names"):
        return source
    names = list(source.field_names)
    for panel in what.panels if isinstance(what, Figure) else [what]:
        for name in getattr(panel, "variable", panel), getattr(panel, "other", None):
            if isinstance(name, str) and name not in names:
                with suppress(InputError):  # it may be a monitored figure, or be refused later
                    source.quantity(name)
                    names.append(name)
    return source.to_xarray(names)


@contextmanager
def open_sources(source: Data, minus_run: Data | None) -> Iterator[tuple[Source, Source | None]]:
    """A source, and perhaps another to subtract from it. Then both have the same records."""
    with open_source(source) as opened:
        if minus_run is None:
            yield opened.with_sea_level_pressure(), None
            return
        with open_source(minus_run) as other:
            yield aligned(opened.with_sea_level_pressure(), other.with_sea_level_pressure())


def contents(
    source: Source,
    panels: Iterable[Panel],
    other: Source | None = None,
    left_out: Callable[[MissingData], None] | None = None,
) -> Contents:
    """The numbers for each panel, but for any that would repeat another.

    With `left_out`, that is told of each panel for which the run lacks the data.
    """
    found, seen = {}, set()
    for panel in panels:
        try:
            if (key := (without_time(panel), record_for(source, panel))) not in seen:
                seen.add(key)
                found[panel] = content(source, panel, other)
        except MissingData as lack:
            if left_out is None:
                raise
            left_out(lack)
    return found


def draw(figure: Figure, shown: Contents, between_runs: bool = False) -> Picture:
    picture = Picture(dpi=150)
    _compose(picture, figure, shown, _scales([shown], between_runs))
    return picture


def animate(
    source: Source, figure: Figure, path: Path, other: Source | None, during: str | None
) -> None:
    """Write a GIF or MP4 with a frame for each record, on colour scales that hold for all."""
    if source.times.size < 2 or len(records := source.records(during)) < 2:
        raise InputError(f"an animation needs two or more records of fields in {source.name}")
    if not any(map(is_snapshot, figure.panels)):
        raise InputError(f"{figure.name} already has an axis of time, so it cannot be animated")
    images.check_animation(path)
    still = contents(source, [panel for panel in figure.panels if not is_snapshot(panel)], other)

    def frame(record: int) -> Contents:
        found: Contents = {}
        for panel in dict.fromkeys(without_time(p) if is_snapshot(p) else p for p in figure.panels):
            if panel in still:
                found[panel] = still[panel]
            elif is_snapshot(panel):
                now = _at(source.times[record], panel, figure)
                found[now] = content(source, now, other)
        return found

    scales = _scales(map(frame, records), other is not None)  # read twice, to keep one in memory
    picture = Picture()

    def redrawn() -> Iterator[None]:
        for record in records:
            picture.clear()
            gc.collect(1)  # axes refer to themselves, and would pile up
            _compose(picture, figure, frame(record), scales)
            yield

    images.save_frames(picture, redrawn(), path)


def at_time(figure: Figure, when: str) -> Figure | None:
    """The figure for another time, or None if no panel of it can take that time."""

    def takes(panel: Panel) -> bool:
        return is_snapshot(panel) or (isinstance(panel, Hovmoller) and period(when) is not None)

    if not any(map(takes, figure.panels)):
        return None
    panels = (_at(when, panel, figure) if takes(panel) else panel for panel in figure.panels)
    return replace(figure, panels=tuple(dict.fromkeys(panels)))


def _at(when: str | float, panel: Any, figure: Figure) -> Panel:
    """Panels that differ only in time become one, which keeps a title only if they share it."""
    titles = {each.title for each in figure.panels if without_time(each) == without_time(panel)}
    return replace(panel, time=when, title=titles.pop() if len(titles) == 1 else None)


def is_snapshot(panel: Panel) -> bool:
    """Whether it shows one time, and so changes from frame to frame."""
    return not isinstance(panel, TimeSeries | Hovmoller)


def without_time(panel: Any) -> Any:
    """What panels with one colour scale have in common."""
    return panel if isinstance(panel, TimeSeries) else replace(panel, time=None, title=None)


def _scales(frames: Iterable[Contents], between_runs: bool) -> dict[FieldPanel, colours.Scale]:
    values, speeds = defaultdict(list), defaultdict(list)
    for shown in frames:
        for panel, part in shown.items():
            if isinstance(part, Slice):
                values[without_time(panel)].append(colours.sample(part.in_view()))
                wind = np.hypot(*part.arrows.wind) if part.arrows else np.empty(0)
                speeds[without_time(panel)].append(colours.sample(wind))
    return {
        key: replace(
            colours.scale_for(key, np.concatenate(values[key]), between_runs),
            speed=colours.round_speed(np.concatenate(speeds[key])),
        )
        for key in values
    }


def _compose(
    picture: Picture, figure: Figure, shown: Contents, scales: dict[FieldPanel, colours.Scale]
) -> None:
    columns = min(figure.columns, len(shown))
    aspects = [part.aspect if isinstance(part, Slice) else 0.5 for part in shown.values()]
    rows = [max(aspects[first : first + columns]) for first in range(0, len(shown), columns)]
    width = min(5.8 if columns == 1 else 4.5, 4.6 / max(rows))
    size = np.array([columns * (width + 1.6), width * sum(rows) + 0.7 * len(rows)])
    size = np.ceil((size + (0, 0.3 * bool(figure.title))) * 50) / 50  # video needs even pixels
    picture.set_size_inches(*size)
    picture.set_layout_engine("compressed", w_pad=0.08, h_pad=0.06)
    grid = picture.add_gridspec(len(rows), columns, height_ratios=rows)
    with matplotlib.rc_context(drawing.STYLE):
        for place, (panel, part) in enumerate(shown.items()):
            projection = part.projection if isinstance(part, Slice) else None
            axes = picture.add_subplot(grid[place], projection=projection and projection.crs)
            axes.set_box_aspect(rows[place // columns])
            if isinstance(part, Series):
                drawing.draw_series(axes, part)
            elif isinstance(part, Spectra):
                drawing.draw_spectra(axes, part)
            elif isinstance(panel, FieldPanel):
                drawing.draw_slice(axes, panel, part, scales[without_time(panel)])
        if figure.title:
            picture.suptitle(figure.title)
        drawing.finish(picture)
