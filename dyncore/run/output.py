"""The settings that choose what is written: fields, their precision, and products to average."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dyncore.diagnostics import quantities
from dyncore.settings.errors import InputError
from dyncore.settings.suggestions import nearest

#: Among `output_fields`: all that is written unless the user chooses.
DEFAULT = "default"
DTYPES = {"double": "<f8", "single": "<f4"}
_PRECISIONS = {
    **dict.fromkeys(("double", "float64", "f8", "64"), "double"),
    **dict.fromkeys(("single", "float32", "f4", "32"), "single"),
}


class Kept(NamedTuple):
    """The fields of fields.nc, and the fields and products of means.nc. Either may say default."""

    recorded: tuple[str, ...] = ()
    averaged: tuple[str, ...] = ()

    def joined(self, other: "Kept") -> "Kept":
        """All that either keeps."""
        return Kept(*(tuple(dict.fromkeys((*ours, *theirs))) for ours, theirs in zip(self, other)))

    def beyond(self, other: "Kept", default: Sequence[str]) -> list[str]:
        """The variables that this puts into one of the files, and the other does not."""
        names = {*chosen(self.recorded, default)} - {*chosen(other.recorded, default)}
        names |= factors(self.averaged, default).keys() - factors(other.averaged, default).keys()
        return sorted(names)


def parse_fields(value: Any) -> tuple[str, ...]:
    """Names, from a list of them or from one text."""
    names = _listed("output_fields", value)
    if not names or names == ("none",):
        raise InputError("output_fields needs a field; to write none, give --output-every never")
    return names


def parse_products(value: Any) -> tuple[str, ...]:
    """Texts like u*v. A square may be written u^2 or u**2."""
    products = []
    for text in _listed("mean_products", () if value is None else value):
        product = re.sub(r"(\w+)(?:\^|\*\*)([2-4])\b", lambda m: "*".join(int(m[2]) * [m[1]]), text)
        if re.fullmatch(r"\w+(\*\w+)+", product):
            products.append(product)
        elif text.lower() != "none":
            raise InputError(f"mean_products must be products of fields such as u*v, not {text!r}")
    return tuple(dict.fromkeys(products))


def parse_precision(value: Any) -> str:
    """A key of `DTYPES`. NumPy's names and types are understood too."""
    word = value.__name__ if isinstance(value, type) and issubclass(value, np.floating) else value
    if (precision := _PRECISIONS.get(str(word).strip().lower())) is None:
        hint = nearest(str(value), DTYPES)
        raise InputError(f"output_precision must be double or single, not {value!r}{hint}")
    return precision


def chosen(names: Iterable[str], default: Sequence[str]) -> tuple[str, ...]:
    """The fields that a list of names stands for, each once."""
    parts = (default if name == DEFAULT else [name] for name in names)
    return tuple(dict.fromkeys(name for part in parts for name in part))


def factors(averaged: Sequence[str], default: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The factors of each variable of means.nc. An eddy flux needs its factors' own means too."""
    products = {each.replace("*", "_"): tuple(each.split("*")) for each in averaged if "*" in each}
    fields = chosen([name for each in averaged for name in each.split("*")], default)
    return {name: (name,) for name in fields} | products


def check_names(kept: Kept, own: Sequence[str]) -> None:
    """Refuse what is no field. `own` names the case's tracers and diagnostics."""
    products = [name for name in kept.averaged if "*" in name and name not in kept.recorded]
    fields = [name for name in (*kept.recorded, *kept.averaged) if name not in products]
    own = [name for name in own if isinstance(name, str)]  # the model will refuse any other
    for setting, names in (
        ("output_fields", [name for name in fields if name != DEFAULT]),
        ("mean_products", [name for product in products for name in product.split("*")]),
    ):
        for name in names:
            if name in quantities.GEOMETRY and name not in own:
                raise InputError(f"{setting}: {name} never changes, and every file holds it")
            if not quantities.is_field(name, own):
                raise InputError(f"{setting}: {quantities.unknown_field(name, own)}")
    taken = set()
    for product in products:
        name = product.replace("*", "_")
        if name in taken or quantities.is_field(name, own):
            raise InputError(f"mean_products: {product} would be called {name}, which is taken")
        taken.add(name)


def check_same(changed: set[str], where: str) -> None:
    """Refuse to resume if these fields are in either the case or a file, but not in both."""
    if changed:
        raise InputError(
            f"the case and {where} differ in the fields {', '.join(sorted(changed))}. "
            "To change the fields, carry on in another folder with --start-from"
        )


def help_lines() -> list[str]:
    """A line for each field."""
    lines = [
        f"  {each.name + ' *' * each.written:37}  {each.long_name}, {each.units}"
        for each in quantities.QUANTITIES.values()
    ]
    lines += [
        f"  {each.name + ' *' * each.written:37}  if moist: {each.long_name}, {each.units}"
        for each in quantities.WATER.values()
    ]
    return [*lines, f"  {'NAME_on_pressure':37}  any field on layers or levels, on pressure_levels"]


def _listed(setting: str, value: Any) -> tuple[str, ...]:
    """The words between commas or spaces, also where a Python list has been typed."""
    texts = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{setting} must be names, not {value!r}")
    if isinstance(value, set | frozenset):
        texts.sort()  # a set has another order on each rank
    text = re.sub(r"\s*([*^]+)\s*", r"\1", ",".join(texts))
    return tuple(dict.fromkeys(re.findall(r"[^\s,;'\"\[\]()]+", text)))
