"""The water of a moist model, and its part of a step."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from dyncore.dynamics.guard import Guard
from dyncore.elements.domain import Domain
from dyncore.elements.fields import Prognostics
from dyncore.settings.water import LATENT_HEAT, SPECIES, factors, weight_ratio
from transport import cubed_sphere
from transport.columns.grid import Field
from transport.columns.parloop import Arguments, Kernels
from transport.columns.table import Records
from transport.shifted import ShiftedTransport

#: What begins the names of water's arrays in a snapshot.
PREFIX = "water/"


def water_kernels(domain: Domain, state: Prognostics) -> Kernels:
    """Those of water.c, for any water in this state."""
    planet = domain.planet
    gas = 1 / weight_ratio(planet), LATENT_HEAT, planet.heat_capacity, planet.gas_constant
    shared: Arguments = {
        "u": state.wind,
        "x": state.thermodynamics,
        "local": Records(unit=domain.geometry.local_frame()),
        "metric": domain.metric.table,
        "to": domain.transport_geometry.links,
        "c": np.array([*gas, planet.radius, planet.is_deep, planet.rotation_rate]),
    }
    return Kernels(domain.grid, Path(__file__).parent / "water.c", shared)


def ground_area(domain: Domain) -> np.ndarray:
    """Each column's area at the planet's radius, to which all amounts per square metre refer."""
    return domain.planet.radius**2 * cubed_sphere.solid_angles(domain.grid.n, domain.grid.columns)


class Water:
    """`ratios` holds each species on levels, and `values` their views (column, level)."""

    def __init__(self, domain: Domain, state: Prognostics, first: Mapping[str, np.ndarray]) -> None:
        self._domain, self._state, grid = domain, state, domain.grid
        self.ratios = {name: Field(grid) for name in SPECIES}
        self.values = {name: field.on_levels[:, 0] for name, field in self.ratios.items()}
        for name in SPECIES:
            self.values[name][:] = first[name]
        #: In kg/m²/s over the last step, as arrays (column, 1).
        self.rates = {name: np.zeros((grid.owned, 1)) for name in ("precipitation", "evaporation")}
        self._kernels = water_kernels(domain, state)
        self._figures = Records(figures=np.zeros((grid.owned, 4)))
        self.renew_factors()

    def arrays(self) -> dict[str, np.ndarray]:
        """Writeable views of everything, under their names in a snapshot."""
        return {PREFIX + name: values for name, values in (self.values | self.rates).items()}

    def renew_factors(self) -> None:
        """Let the dynamics see the present water. Collective."""
        assert self._state.moisture is not None
        self._kernels.renew_factors(factor=self._state.moisture, **self.ratios)
        self._state.moisture.exchange()

    def figures(self) -> np.ndarray:
        """Each column's water, what that adds to its energy and spin, and its least ratio or 0."""
        self._kernels.water_figures(out=self._figures, **self.ratios)
        return self._figures.structs["figures"].T

    def in_columns(self) -> np.ndarray:
        """All species together, in kg/m²."""
        return self.figures()[0] / self._area

    def converted(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A dry snapshot's θ and ρ, changed so that this water leaves its balance as it was."""
        gas, weight = factors(self.values, self._domain.planet)
        dry, gas_theta = arrays["theta"], arrays["theta"] * weight
        return {"theta": gas_theta / gas, "density": arrays["density"] * _ratio(dry, gas_theta)}

    @cached_property
    def _area(self) -> np.ndarray:
        return ground_area(self._domain)


def dried(arrays: Mapping[str, np.ndarray], domain: Domain) -> dict[str, np.ndarray]:
    """A moist snapshot's θ and ρ for dry air with the same pressure, weight and balance."""
    gas, weight = factors({name: arrays[PREFIX + name] for name in SPECIES}, domain.planet)
    gas_theta = arrays["theta"] * gas
    dry = gas_theta / weight
    return {"theta": dry, "density": arrays["density"] * _ratio(gas_theta, dry)}


def _ratio(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Of the means in layers."""
    return (one[:, :-1] + one[:, 1:]) / (other[:, :-1] + other[:, 1:])


class WaterStep:
    """Each transport starts afresh from the water that the slow physics left."""

    def __init__(self, domain: Domain, water: Water, guard: Guard) -> None:
        self.water, self._domain, self._guard = water, domain, guard
        self._transport = ShiftedTransport(domain.transport_geometry)
        self._first = {name: Field(domain.grid) for name in SPECIES}
        self._present: list[str] = []
        #: The dry air in the shifted cells after the last `move`, in kg.
        self.mass = self._transport.mass

    def start(self, density: np.ndarray) -> None:
        """Begin a step from the present water, in air of this density."""
        self._transport.start(density * self._domain.transport_geometry.volume)
        self._present = self._find_present()
        for name, first in self._first.items():
            first.data[:] = self.water.ratios[name].data

    def move(self, mass_flux: Field) -> None:
        """Carry the step's first water with the mass that transport took through each face."""
        ratios = self.water.ratios
        for name in ratios.keys() - self._present:
            ratios[name].data[:] = 0
        with self._guarded():
            self._transport.move([(self._first[n], ratios[n]) for n in self._present], mass_flux)

    def finish(self, mass_flux: Field) -> None:
        """Follow the mass that the solver has moved since, which `mass_flux` now includes."""
        with self._guarded():
            ratios = [self.water.ratios[name] for name in self._find_present()]
            self._transport.complete(ratios, mass_flux)
        self.water.renew_factors()

    def _find_present(self) -> list[str]:
        """A species that is nowhere costs nothing."""
        own = np.array([field.data.max() > 0 for field in self.water.ratios.values()], dtype=int)
        return [name for name, count in zip(SPECIES, self._domain.comm.allreduce(own)) if count]

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except FloatingPointError as error:
            self._guard.check_state()
            self._guard.fail(f"water cannot be moved: {error}")
