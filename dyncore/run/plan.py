"""From a command line and a run folder to a run that has passed every check. All collective.

Nothing here imports Firedrake, so that a refusal comes at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dyncore.diagnostics.quantities import default_fields
from dyncore.run import inheritance, named_files, output, remarks
from dyncore.run.arguments import Request
from dyncore.run.checkpoint import Checkpoint, read_checkpoint
from dyncore.run.experiment import Experiment, Setup
from dyncore.run.folder import RunFolder
from dyncore.run.ground import largest_shift, stored_ground
from dyncore.run.memory import bytes_per_slot, check_memory
from dyncore.run.monitor import row_of
from dyncore.run.settings import Settings, own_names, plain, steps_to
from dyncore.settings.agreement import on_first_rank, raise_on_all_ranks
from dyncore.settings.durations import format_duration
from dyncore.settings.errors import InputError
from dyncore.settings.mesh_spec import check_ranks, level_fractions, parse_mesh

_SAME_GROUND = 1e-3  # m


@dataclass(frozen=True)
class Plan:
    """A run to be made. It continues `checkpoint` if `resuming`, and else starts from it if any.

    `files` has the whole path of each file that a parameter names, and `file_checksums` what these
    held when the run began. `notes` are for the user.
    """

    case: Experiment
    settings: Settings
    setup: Setup
    checkpoint: Checkpoint | None
    resuming: bool
    kept: output.Kept
    notes: tuple[str, ...] = ()
    keeps_stored_ground: bool = False
    files: dict[str, Any] = field(default_factory=dict)
    file_checksums: dict[str, str] = field(default_factory=dict)

    @property
    def started_from(self) -> str | None:
        """The checkpoint of another run that gave this one its state at time zero."""
        if self.checkpoint is None:
            return None
        if self.resuming:
            return self.checkpoint.header["started_from"]
        return str(self.checkpoint.path.resolve())


def plan_new_run(case: Experiment, request: Request, folder: RunFolder, comm: Any) -> Plan:
    """A run from time zero."""
    if not request.overwrite and on_first_rank(comm, folder.holds_run):
        raise InputError(
            f"the folder {folder.path} already holds a run. Carry on with --resume, replace it "
            "with --overwrite, or give another folder with --out"
        )
    source = None
    notes: list[str] = []
    inherited: dict[str, str] = {}
    if request.start_from is None:
        settings = case.settings(**request.changes)
    else:
        path = _checkpoint_in(request.start_from)
        if path.resolve() == folder.checkpoint.resolve():
            raise InputError("--start-from would replace its own source; give another --out")
        source = read_checkpoint(path, comm)
        header, changes = source.header, request.changes
        moved = on_first_rank(comm, lambda: named_files.found_again(case, {}, header, path.parent))
        moved = {name: value for name, value in moved.items() if name not in changes}
        with raise_on_all_ranks(comm):
            settings, notes = inheritance.branched(case, changes, header, path, moved)
        if header["settings"]["case"] == case.name:
            stored = header.get("file_checksums", {})
            inherited = {name: each for name, each in stored.items() if name not in changes}
    plan = _checked(case, settings, source, False, notes, inherited, comm)
    plan = _with_files(plan, None, folder, comm)
    notes = remarks.on_new_run(case, request.changes, plan.settings, plan.setup)
    return replace(plan, notes=(*plan.notes, *notes))


def plan_resumed_run(
    case: Experiment, request: Request, folder: RunFolder, comm: Any
) -> Plan | None:
    """The rest of the run in a folder, or None if it is finished."""
    summary = on_first_rank(comm, folder.read_summary)
    checkpoint = None
    if on_first_rank(comm, folder.checkpoint.exists):
        checkpoint = read_checkpoint(folder.checkpoint, comm)
    elif summary.get("steps") != 0 or not isinstance(summary.get("settings"), dict):
        raise InputError(
            f"there is no checkpoint to resume from in {folder.path}. "
            "Check --out, or leave out --resume to start a run"
        )
    header = checkpoint.header if checkpoint else summary
    changes, checksums = request.changes, header.get("file_checksums")
    moved = on_first_rank(comm, lambda: named_files.found_again(case, changes, header, folder.path))
    with raise_on_all_ranks(comm):
        settings, notes = inheritance.resumed(case, changes, header, folder.path, moved)
        origin = _origin(header.get("started_from"), request.start_from, folder)
    if checkpoint is None:
        # The job ended before its first checkpoint, so nothing is lost by starting again.
        source = read_checkpoint(origin, comm) if origin else None
        plan = _checked(case, settings, source, False, notes, checksums or {}, comm)
        return _with_files(plan, None, folder, comm)

    steps, last = header["steps"], steps_to(settings.length, settings.dt)
    if last <= steps and (summary.get("status"), summary.get("steps")) == ("finished", steps):
        return None
    if last < steps:
        raise InputError(
            f"the run in {folder.path} is already at {format_duration(steps * settings.dt)}, "
            f"beyond --length {format_duration(settings.length)}, which counts from time zero"
        )
    on_first_rank(comm, lambda: row_of(folder.monitor, steps))
    on_first_rank(comm, folder.check_writable)
    plan = _checked(case, settings, checkpoint, True, notes, checksums or {}, comm)
    return _with_files(plan, checksums, folder, comm)


def _checkpoint_in(path: Path) -> Path:
    return RunFolder(path).checkpoint if path.is_dir() else path


def _origin(stored: str | None, given: Path | None, folder: RunFolder) -> Path | None:
    """With --resume, --start-from may name the run's source again, or where that has gone."""
    if given is None:
        return Path(stored) if stored else None
    given = _checkpoint_in(given)
    if not stored or (Path(stored).exists() and Path(stored).resolve() != given.resolve()):
        raise InputError(
            f"the run in {folder.path} did not start from {given}, and --resume keeps its state. "
            "Leave out either --resume or --start-from"
        )
    return given


def _checked(
    case: Experiment,
    settings: Settings,
    checkpoint: Checkpoint | None,
    resuming: bool,
    notes: list[str],
    checksums: dict[str, str],
    comm: Any,
) -> Plan:
    n, layers = parse_mesh(settings.mesh)
    check_ranks(n, comm.size)
    check_memory(settings.mesh, comm)  # before anything makes arrays of that size
    level_fractions(settings.levels, layers, settings.top)
    checked = own_names(case) - set(case.unchecked_files)
    checksums = {name: each for name, each in checksums.items() if name in checked}
    on_first_rank(comm, lambda: named_files.check_present(settings, checksums))
    stored_wind = checkpoint.header.get("max_wind") if checkpoint else None
    settings, setup, start = case.prepared(settings, comm, stored_wind)
    with raise_on_all_ranks(comm):
        own = setup.own_fields()
    if not setup.only_starts():
        on_first_rank(comm, lambda: named_files.check_unchanged(settings, checksums))
    default = default_fields(own)
    kept, more = _kept(case, settings, checkpoint if resuming else None, default)
    notes = [*notes, *more]
    output.check_names(kept, own)
    count = 0 if settings.means_from is None else len(output.factors(kept.averaged, default))
    is_moist = start is not None and start.is_moist
    check_memory(settings.mesh, comm, bytes_per_slot(settings.scheme, setup, count, is_moist))
    ground = checkpoint.ground if checkpoint else None
    shift = largest_shift(setup.orography, n, settings.top, ground, comm)
    differs = bool(shift > _SAME_GROUND)
    if checkpoint and differs:
        problem = (
            f"the orography differs by up to {shift:.4g} m from that of the checkpoint "
            f"{checkpoint.path}"
        )
        if not _only_the_reader_changed(case, settings, checkpoint.header):
            raise InputError(f"{problem}. A state cannot change its mesh")
        setup = replace(setup, orography=stored_ground(n, checkpoint.ground))
        notes = [*notes, f"{problem}, which an earlier release wrote. The checkpoint's is kept"]
    return Plan(case, settings, setup, checkpoint, resuming, kept, tuple(notes), differs)


def _with_files(plan: Plan, stored: dict[str, str] | None, folder: RunFolder, comm: Any) -> Plan:
    """The plan with its files' paths, and their checksums unless the run has stored some."""
    case = plan.case

    def described() -> tuple[dict[str, Any], dict[str, str]]:
        files = named_files.whole_paths(case, plan.settings, folder.path)
        if stored is not None:
            return files, stored
        names = [name for name in files if name not in case.unchecked_files]
        return files, {name: named_files.checksum(files[name]) for name in names}

    files, checksums = on_first_rank(comm, described)
    return replace(plan, files=files, file_checksums=checksums)


def _kept(
    case: Experiment, settings: Settings, resumed: Checkpoint | None, default: Sequence[str]
) -> tuple[output.Kept, list[str]]:
    """The user's choice and what the results need, but a file that has begun stays as it is."""
    asked = output.Kept(settings.output_fields, settings.output_fields + settings.mean_products)
    needed = case.kept_for_results()
    kept = asked.joined(needed)
    in_use = output.Kept(
        needed.recorded if settings.output_every is not None else (),
        needed.averaged if settings.means_from is not None else (),
    )
    if resumed is None:
        added = ", ".join(in_use.beyond(asked, default))
        return kept, [f"for the case's results, the run also keeps {added}"] if added else []
    header = resumed.header
    averaged = header.get("averaged", asked.averaged) if header["averaged_steps"] else kept.averaged
    kept = output.Kept(tuple(header.get("recorded", asked.recorded)), tuple(averaged))
    lacking = ", ".join(in_use.beyond(kept, default))
    return kept, [f"the run began without {lacking}, so no result can use them"] if lacking else []


def _only_the_reader_changed(case: Experiment, settings: Settings, header: dict[str, Any]) -> bool:
    """The first release made other ground from some files, under the same settings."""
    stored, asked = header["settings"], plain(settings.as_dict())
    return (
        header.get("keeps_stored_ground", True)
        and stored["case"] == case.name
        and all(asked[name] == stored[name] for name in own_names(case) & stored.keys())
    )
