"""The transformed Eulerian mean in pressure coordinates: Eliassen-Palm flux, residual circulation.

Brackets are zonal means at one pressure, and primes the departures from them. Winds are
interpolated times cos(lat), which makes them smooth at the poles.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import interp1d

from dyncore.post import circulation, grids, lazy, remapping, vertical
from dyncore.post.source import Data, Record, Source, open_source
from dyncore.post.variables import (
    MissingData,
    is_time_mean,
    plain_attributes,
    planet_radius,
    required,
)
from dyncore.settings.figure_options import PASCALS, Time, positive_numbers

_FLUX = {
    "northward": {"long_name": "northward Eliassen-Palm flux", "units": "m3 s-2"},
    "upward": {"long_name": "upward Eliassen-Palm flux", "units": "Pa m2 s-2"},
    "divergence": {"long_name": "Eliassen-Palm flux divergence", "units": "m s-2"},
}
_RESIDUAL = {"long_name": "residual mass stream function", "units": "kg s-1"}
_USED = ("u", "v", "w", "omega", *vertical.COORDINATES)


def eliassen_palm_flux(
    fields: Data,
    *,
    time: Time = None,
    degrees: float | None = None,
    pressures: ArrayLike | None = None,
) -> xr.Dataset:
    """The flux, `northward` and `upward`, and its `divergence` as an acceleration in m/s².

    `fields` is a Dataset, a Model, a run folder or one of its files. There is a result for each
    record, unless `time` names one, or a period or "mean" to average the results over. It is at
    the layers' mean pressures, unless `pressures` (Pa) are given.
    """
    with open_source(fields) as source:
        record = source.analysed_record(time)
        return source.dated(flux(source, record, degrees, pressures), record)


def residual_streamfunction(
    fields: Data,
    *,
    time: Time = None,
    degrees: float | None = None,
    pressures: ArrayLike | None = None,
) -> xr.DataArray:
    """The mass that the residual circulation takes north above each pressure, in kg/s.

    The arguments are those of `eliassen_palm_flux`.
    """
    with open_source(fields) as source:
        record = source.analysed_record(time)
        return source.dated(residual(source, record, degrees, pressures), record)


def flux(
    source: Source, record: Record, degrees: float | None, pressures: ArrayLike | None
) -> xr.Dataset:
    purpose = "the Eliassen-Palm flux"
    first, lat, targets = _axes(source, degrees, pressures, purpose)
    for name in "u", "omega" if "omega" in first else "w":
        required(first, name, purpose)
    # Whatever is asked for, derivatives are taken across one cell and one layer.
    own_lat, layers = grids.circles(first, None), vertical.typical_pressures(first)
    if layers.size < 2:
        raise MissingData(f"{purpose} needs three layers or more")
    own = np.insert(layers, range(1, layers.size), np.sqrt(layers[1:] * layers[:-1]))
    resolved, taper = _polar_caps(first, lat)
    rotation_rate = source.rotation_rate(purpose)

    def compute(record: xr.Dataset) -> np.ndarray:
        found = _flux(record, own_lat, own, rotation_rate)
        # Towards a pole, the three fall as these powers of cos(lat).
        found = interp1d(own_lat, found)(resolved) * taper ** np.array([3, 2, 1])[:, None, None]
        return interp1d(np.log(own), found, axis=1, bounds_error=False)(np.log(targets))

    parts = _of_records(source, record, compute, {"part": len(_FLUX)}, targets, lat)
    found = parts.assign_coords(part=list(_FLUX)).to_dataset("part")
    found.attrs = plain_attributes(first.attrs)
    return found.assign({name: found[name].assign_attrs(_FLUX[name]) for name in _FLUX})


def residual(
    source: Source, record: Record, degrees: float | None, pressures: ArrayLike | None
) -> xr.DataArray:
    first, lat, targets = _axes(source, degrees, pressures, "the residual circulation")
    resolved, taper = _polar_caps(first, lat)

    def compute(record: xr.Dataset) -> np.ndarray:
        return _residual(record, resolved, targets) * taper**2

    found = _of_records(source, record, compute, {}, targets, lat)
    return found.rename("residual_streamfunction").assign_attrs(_RESIDUAL)


def _flux(
    record: xr.Dataset, lat: np.ndarray, pressures: np.ndarray, rotation_rate: float
) -> np.ndarray:
    on = _OnPressures(record, lat, pressures)
    theta, log_p = lazy.read(record["theta"]), np.log(vertical.level_pressure(record))
    if "omega" in record:
        omega = lazy.read(record["omega"])
    else:  # w ∂p/∂z
        slope = np.diff(log_p, axis=0) / np.diff(lazy.read(record["level_height"]), axis=0)
        omega = lazy.read(record["w"]) * vertical.layer_pressure(record) * slope
    u, v = on.wind("u"), on.wind("v")
    p, phi, a = pressures[:, None], np.radians(lat), planet_radius(record)
    cos = np.cos(phi)

    def d_dp(values: np.ndarray) -> np.ndarray:
        return np.gradient(values, np.log(pressures), axis=0, edge_order=2) / p

    def d_dy(values: np.ndarray) -> np.ndarray:
        return np.gradient(values, a * phi, axis=1)

    stability = on.stability(-np.diff(theta, axis=0) / np.diff(log_p, axis=0))
    # [v'θ'] cos(lat) / (∂[θ]/∂p)
    eddy = -p * on.covariance(v, on.moved(theta, "level")) / stability
    absolute_vorticity = 2 * rotation_rate * np.sin(phi) - d_dy(on.mean(u)) / cos
    northward = a * (d_dp(on.mean(u)) * eddy - on.covariance(u, v)) / cos
    downward = a * (absolute_vorticity * eddy - on.covariance(u, on.moved(omega)))
    divergence = (d_dy(northward * cos) / cos + d_dp(downward)) / (a * cos)
    return np.stack([northward, -downward, divergence])


def _residual(record: xr.Dataset, lat: np.ndarray, pressures: np.ndarray) -> np.ndarray:
    """The Eulerian mean, plus the flow between each pressure and the isentrope that is its mean."""
    on = _OnPressures(record, lat, pressures)
    theta, heights = (lazy.read(record[name]) for name in ("theta", "level_height"))
    mass = lazy.read(record["density"]) * np.diff(heights, axis=0)
    # The change of θ for each kg/m² is nearly as 1/p, so interpolate it times p.
    stability = on.stability(vertical.layer_pressure(record) * np.diff(theta, axis=0) / mass)
    heat_flux = on.covariance(on.wind("v"), on.moved(theta, "level"))
    radius = on.mean(np.nan_to_num(on.moved(circulation.radius(record))))  # none in the ground
    eulerian = on.mean(circulation.flow_above(record, pressures))
    return eulerian + 2 * np.pi * radius * pressures[:, None] * heat_flux / stability


class _OnPressures:
    """One record's zonal means at pressures, which leave out what is under the ground."""

    def __init__(self, record: xr.Dataset, lat: np.ndarray, pressures: np.ndarray) -> None:
        self._record, self._pressures = record, pressures
        self.mean = partial(grids.circle_means, lat=lat)

    def moved(self, values: np.ndarray, dimension: str = "layer") -> np.ndarray:
        return vertical.to_surfaces(self._record, values, dimension, "pressure", self._pressures)

    def wind(self, name: str) -> np.ndarray:
        """Times cos(lat)."""
        return self.moved(lazy.read(self._record[name])) * grids.cos_lat(self._record)

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.mean(grids.without_zonal_mean(first) * grids.without_zonal_mean(second))

    def stability(self, on_layers: np.ndarray) -> np.ndarray:
        """Missing where the mean is unstable, since the transformation then has no meaning."""
        mean = self.mean(self.moved(on_layers))
        return np.where(mean > 0, mean, np.nan)


def _axes(
    source: Source, degrees: float | None, pressures: ArrayLike | None, purpose: str
) -> tuple[xr.Dataset, np.ndarray, np.ndarray]:
    """The first record of the first member, and the latitudes and pressures of the result."""
    first = source.fields
    if first is None or is_time_mean(required(first, "v", purpose)):
        raise MissingData(f"{purpose} needs records of the eddies, and {source.name} has none")
    first = first.isel(dict.fromkeys(first.sizes.keys() - {"face", *lazy.VERTICAL}, 0))
    circulation.check_mass_flux(first, purpose)
    required(first, "theta", purpose)
    if pressures is None:
        return first, grids.circles(first, degrees), vertical.typical_pressures(first)
    return first, grids.circles(first, degrees), positive_numbers("pressures", pressures, PASCALS)


def _polar_caps(record: xr.Dataset, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest latitudes that have a ring of cells, and the ratio of cos(lat) to theirs."""
    edge = grids.circles(record, None)[-3]
    resolved = lat.clip(-edge, edge)
    return resolved, np.cos(np.radians(lat)) / np.cos(np.radians(resolved))


def _of_records(
    source: Source,
    record: Record,
    compute: Callable[[xr.Dataset], np.ndarray],
    parts: lazy.Sizes,
    pressures: np.ndarray,
    lat: np.ndarray,
) -> xr.DataArray:
    def analysis(dataset: xr.Dataset) -> xr.Dataset:
        axes = {**parts, "pressure_level": pressures.size, "lat": lat.size}
        found = {"result": lazy.by_record(compute, dataset, _USED, axes)}
        return remapping.labelled(dataset, found, pressure_level=pressures, lat=lat)

    if (record := source.with_eddies(record)) == "mean":
        raise MissingData(f"{source.name} has no record of the eddies in the period of its means")
    return source.dataset(record, analysis)["result"].load()
