"""Time means of fields and of their products, accumulated every step."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from dyncore.diagnostics.variables import Variable, field_variable
from dyncore.files.source import RecordedModel
from dyncore.settings import output
from dyncore.settings.errors import InputError
from dyncore.settings.time_step import steps_within

#: What a product does not share with the factor that stands where it does.
_OF_THE_QUANTITY = ("standard_name", "long_name", "units", "units_metadata", "positive")


class TimeMeans:
    """Sums of this rank's columns, over the steps that end after `start`. All collective."""

    def __init__(self, start: float | None, averaged: Sequence[str], model: RecordedModel) -> None:
        self._steps_left_out = None if start is None else steps_within(start, model.dt)
        #: The fields to multiply for each mean, and how it is described in the file.
        self._factors: dict[str, tuple[str, ...]] = {}
        self._variables: dict[str, Variable] = {}
        self.sums: dict[str, np.ndarray] = {}
        self.count = 0
        if start is None:
            return
        self._factors = output.factors(averaged, model.field_names)
        for name, factors in self._factors.items():  # the products come last
            if len(factors) > 1:
                variable = _product_variable(name, [self._variables[each] for each in factors])
            else:
                variable = field_variable(model, name, model.field(name), cell_methods="time: mean")
            self._variables[name] = replace(variable, values=np.empty(0))

    def restore(self, sums: dict[str, np.ndarray], count: int, own_names: Sequence[str]) -> None:
        """Go on with a checkpoint's sums, which may lack fields that have become defaults since."""
        if not count:
            return
        changed = sums.keys() - self._factors.keys()
        changed |= self._factors.keys() & set(own_names) - sums.keys()
        output.check_same(changed, "the checkpoint's time means")
        self._factors = {name: each for name, each in self._factors.items() if name in sums}
        self.sums, self.count = {name: sums[name] for name in self._factors}, count

    def is_due(self, model: RecordedModel) -> bool:
        """Whether the step that the model has just made counts."""
        return self._steps_left_out is not None and model.steps > self._steps_left_out

    def add(self, model: RecordedModel) -> None:
        """Take in the step that the model has just made."""
        for name, factors in self._factors.items():
            values = reduce(np.multiply, (self._placed(model, each, name) for each in factors))
            if self.count:
                self.sums[name] += values
            else:
                self.sums[name] = np.array(values, dtype=float)
        self.count += 1

    def means(self) -> dict[str, np.ndarray]:
        """The means so far; empty before the first step that counts."""
        return {name: total / self.count for name, total in self.sums.items()}

    def variables(self) -> list[Variable]:
        """The same, for means.nc."""
        return [replace(self._variables[name], values=mean) for name, mean in self.means().items()]

    def _placed(self, model: RecordedModel, factor: str, mean: str) -> np.ndarray:
        """A field, where the mean stands."""
        values, given = model.field(factor), self._variables[factor].dimensions
        if given == self._variables[mean].dimensions:
            return values
        return values[:, None] if values.ndim == 1 else (values[:, :-1] + values[:, 1:]) / 2


def _product_variable(name: str, factors: Sequence[Variable]) -> Variable:
    """Levels give way to layers, and the surface to either."""
    axes = {each.dimensions[0]: each for each in factors}
    if "pressure_level" in axes and axes.keys() & {"layer", "level"}:
        raise InputError(
            f"mean_products: {'*'.join(each.name for each in factors)} mixes pressure levels with "
            "the model's own. Give every factor as NAME_on_pressure, or none"
        )
    host = next(axes[axis] for axis in ("pressure_level", "layer", "level", "face") if axis in axes)
    attributes = {key: text for key, text in host.attributes.items() if key not in _OF_THE_QUANTITY}
    words = (each.attributes.get("long_name", each.name) for each in factors)
    attributes["long_name"] = " times ".join(words)
    if all("units" in each.attributes for each in factors):
        attributes["units"] = _product_units([each.attributes["units"] for each in factors])
    return replace(host, name=name, attributes=attributes)


def _product_units(units: Sequence[str]) -> str:
    """In the notation of UDUNITS: m s-1 times m s-1 is m2 s-2."""
    powers: Counter[str] = Counter()
    for word in " ".join(units).split():
        if match := re.fullmatch(r"([A-Za-z]+)(-?\d+)?", word):
            powers[match[1]] += int(match[2] or 1)
        elif word != "1":
            return " ".join(f"({each})" for each in units)
    words = [unit + (str(power) if power != 1 else "") for unit, power in powers.items() if power]
    return " ".join(words) or "1"
