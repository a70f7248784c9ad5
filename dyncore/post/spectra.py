"""Kinetic energy by total wavenumber, from vector spherical harmonics fitted to the faces."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from dyncore.figures import OnSurface, Spectrum
from dyncore.post import lazy, remapping, surfaces
from dyncore.post.interpolation import cell_centres, panel_size
from dyncore.post.source import Data, Record, Source, open_source
from dyncore.post.variables import MissingData
from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import SURFACES, Time, choice

_PARTS = {"total": [0, 1], "divergent": [0], "rotational": [1]}
_PURPOSE = "the spectrum"


@dataclass(frozen=True)
class Spectra:
    """Named curves of energy in m²/s², each from wavenumber 0."""

    curves: dict[str, np.ndarray]
    title: str


def kinetic_energy_spectrum(
    fields: Data, *, part: str = "total", time: Time = None, **surface: float | str
) -> xr.DataArray:
    """Energy per unit mass at each total wavenumber, in m²/s². It sums to the mean of (u² + v²)/2.

    `fields` is a Dataset, a Model, a run folder or one of its files. `part` may be "rotational" or
    "divergent". There is a spectrum for each record and layer, unless `time` names a record or a
    period to average over, and `layer`, `level`, `height`, `pressure` or `isentrope` a surface. It
    is missing for a surface that meets the ground. On the mesh Cn the last wavenumber is 2n - 1.
    """
    if unknown := sorted(surface.keys() - set(SURFACES)):
        raise InputError(f"kinetic_energy_spectrum has no option {unknown[0]!r}")
    part = choice("part", part, tuple(_PARTS))
    where = surfaces.named(OnSurface(**surface))  # type: ignore[arg-type]
    with open_source(fields) as source:
        record = source.with_eddies(source.analysed_record(time))
        energies = source.dataset(record, partial(_energies, where=where))["kinetic_energy"].load()
        found = source.dated(energies.isel(part=_PARTS[part]).sum("part", skipna=False), record)
    name = f"{part} kinetic energy per unit mass".removeprefix("total ")
    return found.drop_attrs(deep=False).assign_attrs(long_name=name, units="m2 s-2")


def spectra(source: Source, panel: Spectrum, record: Record) -> Spectra:
    """What a panel shows."""
    dataset, where = source.dataset(record), surfaces.named(panel)
    u = dataset[surfaces.wind_names(dataset, where, _PURPOSE)[0]]
    where = where or surfaces.stored(u, len(u) // 2)
    energies = source.dataset(record, partial(_energies, where=where))
    divergent, rotational = energies["kinetic_energy"].values
    place = surfaces.describe(dataset, str(u.name), where)
    if np.isnan(rotational).any():
        raise MissingData(f"a spectrum needs the wind all over the globe, and {place} it has gaps")
    of_mean = "of the mean wind" if "averaged_to" in dataset.attrs else ""
    title = panel.title or " ".join(filter(None, ("Kinetic energy", of_mean, place)))
    curves = {"total": divergent + rotational, "divergent": divergent}
    return Spectra(curves, ", ".join(filter(None, (title, source.describe(record)))))


def _energies(dataset: xr.Dataset, where: surfaces.Surface | None) -> xr.Dataset:
    """The divergent and the rotational spectrum, on one surface or else on each."""
    u, v = (
        surfaces.field_on(dataset, name, where) if where else dataset[name].variable
        for name in surfaces.wind_names(dataset, where, _PURPOSE)
    )
    wavenumbers = np.arange(2 * panel_size(dataset.sizes["face"]))  # the equator has 4n cells
    fit = np.vectorize(_fitted, signature="(face),(face)->(part,wavenumber)")
    found = lazy.by_surface(fit, u, v, axes={"part": 2, "wavenumber": wavenumbers.size})
    return remapping.labelled(dataset, {"kinetic_energy": found}, wavenumber=wavenumbers)


def _fitted(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """By least squares, which smooths nothing, as interpolation to a Gaussian grid would."""
    from ducc0.sht import pseudo_analysis_general

    n = panel_size(u.size)
    last = 2 * n - 1
    size = np.hypot(u, v).max()
    if not 0 < size < np.inf:
        return np.full((2, last + 1), size and np.nan)
    lon, lat = np.radians(cell_centres(n))
    coefficients = pseudo_analysis_general(
        map=np.stack([-v, u]) / size,
        loc=np.column_stack([np.pi / 2 - lat, lon % (2 * np.pi)]),
        spin=1,
        lmax=last,
        epsilon=1e-7,
        maxiter=100,
    )[0]
    order, degree = np.triu_indices(last + 1)
    squares = np.abs(size * coefficients) ** 2 * np.where(order > 0, 2, 1)  # orders ±m are alike
    return np.stack([np.bincount(degree, each) for each in squares]) / (8 * np.pi)
