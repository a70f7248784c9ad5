"""The case's own figures, at the end of a run."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from dyncore.files.folder import RunFolder
from dyncore.files.monitor import read_monitor
from dyncore.recording.means import TimeMeans
from dyncore.run.experiment import Outcome
from dyncore.run.plan import Plan
from dyncore.settings.agreement import all_arrive, on_first_rank
from dyncore.settings.run import plain

if TYPE_CHECKING:
    from dyncore.model.model import Model


def case_results(
    plan: Plan, model: "Model", means: TimeMeans, folder: RunFolder
) -> dict[str, object]:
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
        left_out = plan.case.usual_fields().beyond(plan.description.kept, model.field_names)
        if not left_out or not all_arrive(meeting):
            raise
        warnings.warn(
            f"there are no results: the case's function raised {error!r}, in a run that has not "
            f"kept {', '.join(left_out)}. A case's required_fields are always kept",
            stacklevel=1,
        )
        results = {}
    meeting.Free()
    return plain(results)
