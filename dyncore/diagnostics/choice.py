"""The fields that a user may choose to write: their list, and the check of a choice."""

from collections.abc import Sequence

from dyncore.diagnostics import quantities
from dyncore.settings.errors import InputError
from dyncore.settings.output import DEFAULT, Kept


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


def described_fields() -> dict[str, str]:
    """The meaning of each field, for --help. A star marks those that are written by default."""
    described = {
        each.name + " *" * each.written: f"{condition}{each.long_name}, {each.units}"
        for condition, group in (("", quantities.QUANTITIES), ("if moist: ", quantities.WATER))
        for each in group.values()
    }
    return described | {"NAME_on_pressure": "any field on layers or levels, on pressure_levels"}
