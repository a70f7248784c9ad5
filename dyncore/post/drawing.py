"""Drawing one panel on Matplotlib axes."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, MultipleLocator, NullFormatter

from dyncore.figures import FieldPanel, Map
from dyncore.post import labels
from dyncore.post.colours import Scale
from dyncore.post.series import Series
from dyncore.post.slices import COAST, HEIGHT, PRESSURE, Arrows, Slice
from dyncore.post.spectra import Spectra
from transport import cubed_sphere

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 6),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.3,
}
_LINES: Any = {"colors": "black", "linewidths": 0.3, "alpha": 0.55, "linestyles": "solid"}
_GRID = {"color": "0.3", "linewidth": 0.4, "linestyle": ":"}
_GROUND = "0.6"


def draw_slice(axes: Axes, panel: FieldPanel, shown: Slice, scale: Scale) -> None:
    """Filled contours with their colour bar, or a curve."""
    axes.set_title(", ".join(filter(None, (shown.title, shown.time))), loc="left", gid="title")
    is_polar = str(getattr(panel, "projection", "")).endswith("polar")
    if shown.projection:
        _draw_graticule(axes, is_polar)
    else:
        _label_angles(axes.xaxis, shown.x_axis, shown.x)
    axes.set_xlim(shown.x[0], shown.x[-1])
    if shown.y is None:
        axes.plot(shown.x, shown.values)
        axes.set_ylabel(shown.units)
        axes.grid(linewidth=0.4, color="0.85")
        return

    axes.set_facecolor(_GROUND)  # shows wherever there is no air
    x = shown.x if shown.y.ndim == 1 else np.broadcast_to(shown.x, shown.y.shape)
    values = np.ma.masked_invalid(scale.limited(shown.values))
    filled = axes.contourf(
        x, shown.y, values, scale.contours, colors=scale.colours, extend=scale.extend
    )
    least, greatest = shown.y.min(), shown.y.max()
    if shown.lines is not None and not shown.is_map:
        _draw_zonal_wind(axes, shown.x, shown.y, shown.lines)
    elif values.count():
        axes.contour(x, shown.y, values, scale.contours, **_LINES)
    if shown.arrows:
        _draw_arrows(axes, shown, shown.arrows, scale.speed)
    if isinstance(panel, Map):
        axes.set_box_aspect(shown.aspect)
        if not shown.projection:
            _label_angles(axes.yaxis, "lat", shown.y)
        if shown.lines is not None and (shown.lines > COAST).any():
            axes.contour(x, shown.y, shown.lines, [COAST], colors="0.15", linewidths=0.8)
        if panel.panel_edges:
            _draw_panel_edges(axes, shown)
    else:
        axes.set_ylabel(shown.y_axis)
        if getattr(panel, "vertical", None) == "log_pressure":
            axes.set_yscale("log")
            _label_plainly(axes.yaxis, greatest / least)
        if shown.y_axis == HEIGHT:
            least, greatest = min(least, 0), shown.top or greatest
        elif shown.y_axis == PRESSURE or shown.y_axis.startswith("Time"):
            least, greatest = greatest, least
    axes.set_ylim(least, greatest)
    bar = axes.figure.colorbar(
        filled,
        cax=axes.inset_axes((1.025 + 0.08 * is_polar, 0, 0.03, 1)),
        spacing="uniform" if scale.is_stretched else "proportional",
        format="%g" if scale.is_stretched else None,
    )
    bar.set_label(shown.units)
    bar.set_ticks(list(scale.ticks))
    bar.ax.yaxis.set_offset_position("left")


def draw_series(axes: Axes, series: Series) -> None:
    unit, length = labels.time_axis(series.times[-1])
    for name, values in series.curves.items():
        axes.plot(series.times / length, values, label=name, marker="o" if values.size == 1 else "")
    if len(series.curves) > 1:
        axes.legend(frameon=False)
    axes.set_title(series.title, gid="title")  # the left is for a power of ten
    axes.set(xlabel=f"Time ({unit})", ylabel=series.units, xmargin=0)
    least, greatest = axes.get_ylim()
    axes.ticklabel_format(axis="y", useOffset=bool(greatest - least < 1e-6 * abs(greatest)))
    axes.grid(linewidth=0.4, color="0.85")


def draw_spectra(axes: Axes, spectra: Spectra) -> None:
    """On logarithmic axes, with the slope of the inertial range of large eddies beside them."""
    for place, (name, energy) in enumerate(spectra.curves.items()):
        shown = np.ma.masked_less_equal(energy[1:], 0)
        style = "-" if place < 2 else "--"
        axes.plot(np.arange(1, energy.size), shown, style, color=f"C{place % 2}", label=name)
    total = spectra.curves["total"]
    if total.max() > 0:
        slope = np.array([max(total.size // 5, 1), total.size - 1])
        height = 2.5 * np.max((total * np.arange(total.size) ** 3)[slope[0] :])
        axes.plot(slope, height / slope**3, color="0.3", linewidth=0.8, label="$n^{-3}$")
        least = min(energy[1:].min() for energy in spectra.curves.values())
        axes.set(yscale="log", ylim=(max(least / 2, 1e-12 * total.max()), 3 * total.max()))
    axes.set(xscale="log", xmargin=0, xlabel="Total wavenumber $n$", ylabel="m² s⁻²")
    _label_plainly(axes.xaxis, total.size)
    axes.legend(
        frameon=False,
        loc="lower left",
        ncols=len(spectra.curves) // 2 + 2 * (len(spectra.curves) == 2),
    )
    axes.grid(linewidth=0.4, color="0.85")
    axes.set_title(spectra.title, loc="left", gid="title")


def finish(picture: Figure) -> None:
    """Lay the panels out once and for all, and shrink titles that would run into a neighbour."""
    for text in picture.findobj(Text):
        try:
            text.get_window_extent()
        except ValueError:  # dollar signs that hold no mathematics
            text.set_parse_math(False)
    picture.draw_without_rendering()  # ticks are made late, and must be made in this style
    picture.set_layout_engine("none")
    for axes in picture.axes:
        room = axes.get_window_extent().width + 0.15 * picture.dpi
        for title in (text for text in axes.get_children() if text.get_gid() == "title"):
            length = max(title.get_window_extent().width, 1)
            title.set(fontsize=max(6, STYLE["axes.titlesize"] * min(1, room / length)))


def _draw_arrows(axes: Axes, shown: Slice, arrows: Arrows, speed: float) -> None:
    u, v = np.ma.masked_invalid(arrows.wind)
    size: Any = {"scale": 0.8 * speed * arrows.x.size, "scale_units": "width", "width": 0.0022}
    drawn = axes.quiver(arrows.x, arrows.y, u, v, pivot="middle", minlength=0.3, zorder=3, **size)
    if shown.is_map:
        x, y = (0.87, 0.02) if shown.projection else (1.1, -0.04 / shown.aspect)
        axes.quiverkey(drawn, x, y, speed, "", labelpos="E")
        # The layout makes room for a text, but not for the key's own label.
        axes.text(x, y, f" {speed:g} m s⁻¹", transform=axes.transAxes, size=7.5, va="center")


def _draw_zonal_wind(axes: Axes, x: np.ndarray, y: np.ndarray, wind: np.ndarray) -> None:
    """Labelled lines, dashed where it blows from the east."""
    present = np.ma.masked_invalid(wind)
    if present.count() and np.ptp(present.compressed()) > 0:
        levels = np.array(
            MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(present.min(), present.max())
        )
        lines = axes.contour(x, y, present, levels[levels != 0], colors="0.15", linewidths=0.6)
        axes.clabel(lines, fmt="%g", fontsize=6.5, inline=False)


def _draw_graticule(axes: Any, labelled: bool) -> None:
    """On Cartopy's axes, where only a polar map has room for labels."""
    rim = np.exp(1j * np.linspace(0, 2 * np.pi, 361)) / 2 + 0.5 + 0.5j
    axes.set_boundary(Path(np.column_stack([rim.real, rim.imag])), transform=axes.transAxes)
    grid = axes.gridlines(
        xlocs=np.arange(-180, 180, 30), ylocs=np.arange(-60, 90, 30), draw_labels=labelled, **_GRID
    )
    grid.rotate_labels, grid.xlabel_style, grid.ylabel_style = False, {"size": 7.5}, {"size": 7.5}


def _label_plainly(axis: Axis, ratio: float) -> None:
    """A logarithmic axis, with 200 in place of 2 × 10²."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 500 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _label_angles(axis: Axis, name: str, degrees: np.ndarray) -> None:
    steps = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60)
    axis.set_major_locator(MultipleLocator(next(s for s in steps if np.ptp(degrees) <= 6.001 * s)))
    text = labels.longitude_text if name == "lon" else labels.latitude_text
    axis.set_major_formatter(FuncFormatter(text))


def _draw_panel_edges(axes: Axes, shown: Slice) -> None:
    corners = np.array(list(itertools.product((-1, 1), repeat=3)))
    on_globe: Any = {"transform": shown.projection.crs.as_geodetic()} if shown.projection else {}
    for start, end in itertools.combinations(corners, 2):
        if np.sum(start != end) == 1:
            lon, lat = np.degrees(cubed_sphere.lon_lat(np.linspace(start, end, 65)))
            lon = np.unwrap(lon, period=360)
            for turn in [0] if shown.projection else np.arange(-1, 3) + shown.x[0] // 360:
                line = lon + 360 * turn, lat
                axes.plot(*line, color="white", linewidth=0.6, **on_globe)  # on dark colours
                axes.plot(*line, color="0.1", linewidth=0.7, dashes=(5, 2.5), **on_globe)
