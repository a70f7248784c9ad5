"""The transformed Eulerian mean in pressure coordinates: Eliassen-Palm flux, residual circulation.

Brackets are zonal means at one pressure, and primes the departures from them. Winds are
interpolated times cos(lat), which makes them smooth at the poles.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from scipy.interpolate import interp1d

from dyncore.post import circulation, horizontal, lazy, vertical
from dyncore.post.circulation import Axes
from dyncore.post.source import Data, Record, Source
from dyncore.post.variables import MissingData, is_time_mean, labelled, planet_radius, variable
from dyncore.settings.figure_options import Pressures, Time

#: Each result's long name and units, and the power of cos(lat) at which it vanishes at a pole.
_FLUX = {
    "northward": ("northward Eliassen-Palm flux", "m3 s-2", 3),
    "upward": ("upward Eliassen-Palm flux", "Pa m2 s-2", 2),
    "divergence": ("Eliassen-Palm flux divergence", "m s-2", 1),
}
_RESIDUAL = {"residual_streamfunction": ("residual mass stream function", "kg s-1", 2)}
_USED = ("u", "v", "w", "omega", *vertical.COORDINATES)


def eliassen_palm_flux(
    fields: Data, *, time: Time = None, degrees: float | None = None, pressures: Pressures = None
) -> xr.Dataset:
    """The Eliassen-Palm flux, `northward` and `upward`, and its `divergence` in m/s².

    `fields` is a Dataset, a Model, a run folder or one of its files. There is a result for each
    record, unless `time` names one, or a period or "mean" to average the results over. Latitudes
    are `degrees` apart, or half a cell. `pressures` (Pa) are by default the layers' mean ones.
    """
    return circulation.analysed(flux, fields, time, degrees, pressures)


def residual_streamfunction(
    fields: Data, *, time: Time = None, degrees: float | None = None, pressures: Pressures = None
) -> xr.DataArray:
    """The residual streamfunction of the transformed Eulerian mean (TEM), in kg/s.

    It is the mass taken north above each pressure. The arguments are those of `eliassen_palm_flux`.
    """
    return circulation.analysed(residual, fields, time, degrees, pressures)[next(iter(_RESIDUAL))]


def flux(source: Source, record: Record, axes: Axes) -> xr.Dataset:
    first = _first_record(source, purpose := "the Eliassen-Palm flux")
    for name in "u", "omega" if "omega" in first else "w":
        variable(first, name, purpose)
    # Whatever is asked for, derivatives are taken across one cell and one layer.
    own_lat, layers = horizontal.circles(first), vertical.typical_pressures(first)
    if layers.size < 2:
        raise MissingData(f"{purpose} needs three layers or more")
    own = np.insert(layers, range(1, layers.size), np.sqrt(layers[1:] * layers[:-1]))
    settings = source.summary.get("settings") or {}  # files of releases lack the attribute
    if (rate := (settings | first.attrs).get("rotation_rate")) is None:
        lack = f"{purpose} needs the planet's rotation rate. Give the run folder, with its"
        raise MissingData(f"{lack} summary.json, or fields.assign_attrs(rotation_rate=...) in 1/s")

    def compute(record: xr.Dataset, lat: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        found = interp1d(own_lat, _flux(record, own_lat, own, float(rate)))(lat)
        return interp1d(np.log(own), found, axis=1, bounds_error=False)(np.log(pressures))

    return _of_records(compute, _FLUX, source, record, first, axes)


def residual(source: Source, record: Record, axes: Axes) -> xr.Dataset:
    first = _first_record(source, "the residual circulation")
    return _of_records(_residual, _RESIDUAL, source, record, first, axes)


def _flux(record: xr.Dataset, lat: np.ndarray, pressures: np.ndarray, spin: float) -> np.ndarray:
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
    absolute_vorticity = 2 * spin * np.sin(phi) - d_dy(on.mean(u)) / cos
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
        self.mean = partial(horizontal.circle_means, horizontal.mesh_of(record), lat)
        self._anomaly = partial(horizontal.without_zonal_mean, horizontal.mesh_of(record))

    def moved(self, values: np.ndarray, dimension: str = "layer") -> np.ndarray:
        return vertical.to_surfaces(self._record, values, dimension, "pressure", self._pressures)

    def wind(self, name: str) -> np.ndarray:
        """Times cos(lat)."""
        return self.moved(lazy.read(self._record[name])) * horizontal.cos_lat(self._record)

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.mean(self._anomaly(first) * self._anomaly(second))

    def stability(self, on_layers: np.ndarray) -> np.ndarray:
        """Missing where the mean is unstable, since the transformation then has no meaning."""
        mean = self.mean(self.moved(on_layers))
        return np.where(mean > 0, mean, np.nan)


def _first_record(source: Source, purpose: str) -> xr.Dataset:
    """Of the first member, checked."""
    if (first := source.fields) is None or is_time_mean(variable(first, "v", purpose)):
        raise MissingData(f"{purpose} needs records of the eddies, and {source.name} has none")
    first = first.isel(dict.fromkeys(first.sizes.keys() - {"face", *lazy.VERTICAL}, 0))
    circulation.check_mass_flux(first, purpose)
    variable(first, "theta", purpose)
    return first


def _of_records(
    compute: Callable, results: dict, source: Source, record: Record, first: xr.Dataset, axes: Axes
) -> xr.Dataset:
    """The results of `compute(record, lat, pressures)`, continued over the polar caps."""
    (lat, pressures), edge = axes, horizontal.circles(first)[-3]
    targets = vertical.typical_pressures(first) if pressures is None else pressures
    inner = lat.clip(-edge, edge)  # the nearest latitudes that have a ring of cells
    taper = np.cos(np.radians(lat)) / np.cos(np.radians(inner))
    tapers = np.array([[taper**power] for *_, power in results.values()])

    def analysis(dataset: xr.Dataset) -> xr.Dataset:
        sizes = {"part": len(results), "pressure_level": targets.size, "lat": lat.size}
        parts = lazy.by_record(lambda k: compute(k, inner, targets) * tapers, dataset, _USED, sizes)
        return labelled(dataset, {"parts": parts}, pressure_level=targets, lat=lat)

    if (record := source.with_eddies(record)) == "mean":
        raise MissingData(f"{source.name} has no record of the eddies in the period of its means")
    found = source.dataset(record, analysis).load()
    for k, (name, (long_name, units, _)) in enumerate(results.items()):
        found[name] = found["parts"].isel(part=k).assign_attrs(long_name=long_name, units=units)
    return found.drop_vars("parts")
