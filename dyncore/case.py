"""A case: an experiment with its defaults, that is at once a model, a command and a test."""

import shlex
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

from dyncore.run import output
from dyncore.run.experiment import Experiment, Outcome, Setup
from dyncore.run.machine import without_hdf5_locks
from dyncore.run.progress import drop_unwritten_output
from dyncore.run.settings import Settings, own_names

if TYPE_CHECKING:
    from dyncore.model.model import Model

__all__ = ["Case", "Outcome", "Settings", "Setup"]

_OF_A_RUN = {"length", "checkpoint_every", "means_from", "output_precision", "mean_products"}


@dataclass(frozen=True, kw_only=True)
class Case(Experiment):
    """An experiment and its published configuration. Durations are seconds or texts like "6h".

    `setup` turns the resolved settings into functions, without Firedrake; it may raise
    `InputError`. `parameters` holds the case's own defaults. Steps that end after `means_from`
    are averaged into means.nc, with `mean_products` such as ("u*v",). `output_fields` and
    `output_precision` choose what is written. `results` is collective, and returns numbers (or
    lists of them) for summary.json; since a run may have been resumed, it relies on its argument
    alone. The default step grows from `dt` on a coarser mesh, but not beyond `longest_dt`. With no
    `dt` or no `pressure_levels`, they are chosen to suit the mesh, the planet and the start.

    `required_fields` are in fields.nc whatever the user chooses, for `results` that read it.
    `unchecked_files` names the parameters whose files may change before a run is resumed.
    """

    def model(self, *, comm: Any = None, **changes: Any) -> "Model":
        """A model of this case at time zero. It takes the same changes as `settings`."""
        settings = self.settings(**changes)
        given = changes.keys() - own_names(self)
        if idle := sorted(given & _OF_A_RUN):
            warnings.warn(
                f"a model neither runs nor writes by itself, so nothing uses {', '.join(idle)}. "
                "Call its advance, or the case's run",
                stacklevel=2,
            )
        from dyncore.model.mesh import checked_comm

        settings, setup, _ = self.prepared(settings, checked_comm(comm))
        model = setup.model(settings, comm)
        if "output_fields" in given:
            model.field_names = output.chosen(settings.output_fields, model.field_names)
        return model

    def run(self, arguments: Sequence[Any] | str) -> int:
        """Do what the command line does with these arguments, and return its exit status."""
        words = shlex.split(arguments) if isinstance(arguments, str) else list(map(str, arguments))
        with without_hdf5_locks():
            from dyncore.run.command import run_command

            return run_command(self, words)

    def main(self) -> NoReturn:
        """The command line of this case."""
        status = self.run(sys.argv[1:])
        drop_unwritten_output()
        sys.exit(status)
