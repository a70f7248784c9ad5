"""What a run writes: its fields, their precision, and the products that it averages."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dyncore.settings.errors import InputError

#: Among `output_fields`: all that is written unless the user chooses.
DEFAULT = "default"
DTYPES = {"double": "<f8", "single": "<f4"}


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


def chosen(names: Iterable[str], default: Sequence[str]) -> tuple[str, ...]:
    """The fields that a list of names stands for, each once."""
    parts = (default if name == DEFAULT else [name] for name in names)
    return tuple(dict.fromkeys(name for part in parts for name in part))


def factors(averaged: Sequence[str], default: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The factors of each variable of means.nc. An eddy flux needs its factors' own means too."""
    products = {each.replace("*", "_"): tuple(each.split("*")) for each in averaged if "*" in each}
    fields = chosen([name for each in averaged for name in each.split("*")], default)
    return {name: (name,) for name in fields} | products


def check_same(changed: set[str], where: str) -> None:
    """Refuse to resume if these fields are in either the case or a file, but not in both."""
    if changed:
        raise InputError(
            f"the case and {where} differ in the fields {', '.join(sorted(changed))}. "
            "To change the fields, carry on in another folder with --start-from"
        )
