"""The case's own figures, at the end of a run."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from dyncore.run import output
from dyncore.run.experiment import Outcome
from dyncore.run.folder import RunFolder
from dyncore.run.means import TimeMeans
from dyncore.run.monitor import read_monitor
from dyncore.run.plan import Plan
from dyncore.run.settings import plain
from dyncore.run.stopping import all_arrive
from dyncore.settings.agreement import on_first_rank

if TYPE_CHECKING:
    from dyncore.model.model import Model


def case_results(plan: Plan, model: "Model", means: TimeMeans, folder: RunFolder) -> Any:
    """They are empty if they look for a field in a run that has kept fewer. Collective."""
    if plan.case.results is None:
        return {}
    comm = model.mesh.comm
    monitor = on_first_rank(comm, lambda: read_monitor(folder.monitor))
    for name in model.monitor():
        monitor.setdefault(name, np.full_like(monitor["step"], np.nan))  # newer than the run
    outcome = Outcome(model, plan.settings, monitor, means.means(), folder.path)
    meeting = comm.Dup()
    try:
        results = plan.case.results(outcome)
    except (KeyError, AttributeError) as error:
        if not (left_out := _left_out(plan, model)) or not all_arrive(meeting):
            raise
        warnings.warn(
            f"there are no results: the case's function raised {error!r}, in a run that has not "
            f"kept {', '.join(left_out)}. A case's required_fields are always kept",
            stacklevel=1,
        )
        results = {}
    meeting.Free()
    return plain(results)


def _left_out(plan: Plan, model: "Model") -> list[str]:
    """What the case's defaults would have put into fields.nc or means.nc, and this run has not."""
    case, kept, default = plan.case, plan.kept, model.field_names
    usual = output.Kept(output.parse_fields(case.output_fields), case.kept_for_results().averaged)
    return usual.beyond(kept, default)
