"""Moved to dyncore.settings."""

from dyncore.settings import kinds
from dyncore.settings.output import DEFAULT, DTYPES, Kept, check_same, chosen, factors  # noqa: F401


def parse_fields(value: object) -> tuple[str, ...]:
    return kinds.field_names("output_fields", value)
