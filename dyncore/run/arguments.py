"""The flags that every case takes, and its --help."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NoReturn

from dyncore.run import output
from dyncore.run.settings import Defaults, defaults, own_names
from dyncore.settings.durations import format_duration, parse_duration
from dyncore.settings.errors import InputError
from dyncore.settings.scheme import Scheme
from dyncore.settings.suggestions import nearest
from dyncore.settings.typed import parse_number, parse_parameter, show_value

#: Settings that have a flag of their own.
_FLAGS = {
    "mesh": "n × n cells on each panel and m layers",
    "dt": "time step; by default it follows the mesh, the planet and the start's winds",
    "length": "time to run to, counted from time zero",
    "output_every": "time between records of fields.nc, or never",
    "checkpoint_every": "time between checkpoints, never, or auto for every 5 minutes of wall time",
}
#: The settings for --set that belong to no group of parameters: their units and meanings.
_OTHERS = {
    "scheme": ("", "standard or paper, as a whole; single settings apply on top"),
    "top": ("m", "height of the lid"),
    "levels": ("", "uniform, quadratic, boundary_layer, or each level's height in m: 0,500,..."),
    "pressure_levels": ("Pa", "pressures to interpolate to; or with a unit: 850hPa,500hPa"),
    "means_from": ("", "time from which every step is averaged into means.nc, or never"),
    "output_fields": ("", "the fields of fields.nc and means.nc: u,vorticity or default,omega"),
    "output_precision": ("", "of those fields (double, single)"),
    "mean_products": ("", "products to average into means.nc: u*v,v*temperature"),
}
_EXIT = (
    "Durations: 900, 900s, 15min, 6h, 10d, 0.5d, 1e3.\n"
    "Exit status: 0 finished; 1 another error, such as a full disk; 2 bad input; "
    "3 the model failed;\n4 stopped early with a checkpoint."
)


@dataclass(frozen=True)
class Request:
    """What a command line asks for. `changes` holds only the settings that it names."""

    changes: dict[str, Any]
    out: Path
    resume: bool
    overwrite: bool
    start_from: Path | None
    wall_limit: float | None


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def help_text(case: Defaults) -> str:
    """The flags, and every parameter with its default and unit."""
    values = defaults(case)
    groups = {"the case": case.parameters, "the scheme": case.scheme, "the planet": case.planet}
    lines = []
    for title, group in groups.items():
        lines += [f"\n--set, for {title}:"] if fields(group) else []
        for item in fields(group):
            if item.name in own_names(case) and group is not case.parameters:
                continue
            unit, meaning = (item.metadata.get(key, "") for key in ("unit", "description"))
            if choices := item.metadata.get("choices"):
                meaning += f" ({', '.join(choices)})"
            lines.append(_help_line(item.name, values[item.name], unit, meaning))
    lines.append("\n--set, for the whole scheme, the levels and the output:")
    others = [name for name in _OTHERS if name not in own_names(case)]
    lines += [_help_line(name, values[name], *_OTHERS[name]) for name in others]
    lines.append("\nFields, besides the case's own tracers and diagnostics (* by default):")
    lines += output.help_lines()
    return "\n".join([_parser(case).format_help().rstrip(), *lines, "", _EXIT])


def parse_arguments(case: Defaults, arguments: Sequence[str]) -> Request:
    """Read a command line. Ranges are checked later, when the settings are resolved."""
    parser = _parser(case)
    given, unknown = parser.parse_known_args(_with_negatives_attached(arguments))
    known = defaults(case)
    if unknown:
        flags = re.findall(r"--[a-z-]+", parser.format_usage())
        raise InputError(_unknown(unknown[0], flags, known))
    if given.resume and given.overwrite:
        raise InputError("give either --resume or --overwrite, not both")
    if not given.out.strip():
        raise InputError("--out needs the name of a folder")

    if given.start_from is not None and not given.start_from.strip():
        raise InputError("--start-from needs a run folder or a checkpoint")

    changes = {}
    for assignment in given.set:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        name = name.replace("-", "_")
        if len(text) > 1 and text[0] == text[-1] in "'\"":  # quoted once more than the shell needs
            text = text[1:-1]
        if not equals:
            raise InputError(f"--set takes NAME=VALUE with no spaces, not {assignment!r}")
        if name not in known:
            raise InputError(f"{case.name} has no parameter {name!r}{nearest(name, known)}")
        parse = parse_parameter if name in own_names(case) else parse_value
        changes[name] = parse(name, text, known[name])
    for name in _FLAGS:
        if (text := getattr(given, name)) is not None and changes.setdefault(name, text) != text:
            flag = name.replace("_", "-")
            raise InputError(f"give either --{flag} {text} or --set {name}={changes[name]}")
    limit = given.wall_limit
    return Request(
        changes=changes,
        out=Path(given.out).expanduser(),
        resume=given.resume,
        overwrite=given.overwrite,
        start_from=None if given.start_from is None else Path(given.start_from).expanduser(),
        wall_limit=None if limit is None else parse_duration(limit, "--wall-limit"),
    )


def parse_value(name: str, text: str, default: Any) -> Any:
    """The value of `--set name=text`, for a setting that every case has."""
    if name == "top":
        return parse_number(name, text)
    default = getattr(Scheme, name, default)  # a case may have a number where a word is allowed
    return text if name in _FLAGS or name in _OTHERS else parse_parameter(name, text, default)


def _parser(case: Defaults) -> _Parser:
    parser = _Parser(prog=case.name, description=case.description, allow_abbrev=False)
    add, values = parser.add_argument, defaults(case)
    for name, meaning in _FLAGS.items():
        default = values[name]
        shown = format_duration(default) if isinstance(default, int | float) else default
        kind = "CnLm" if name == "mesh" else "DURATION"
        add(f"--{name.replace('_', '-')}", metavar=kind, help=f"{meaning} (default {shown})")
    folder = f"runs/{case.name}"
    add("--out", metavar="DIR", default=folder, help="the run folder (default %(default)s)")
    add("--resume", action="store_true", help="carry on from DIR's checkpoint, with its settings")
    add("--overwrite", action="store_true", help="replace the run that DIR holds")
    add("--start-from", metavar="RUN", help="take the state at time zero from another checkpoint")
    add("--wall-limit", metavar="DURATION", help="checkpoint and stop within this wall time")
    add("--set", metavar="NAME=VALUE", action="append", default=[], help="see below; repeatable")
    return parser


def _with_negatives_attached(arguments: Sequence[str]) -> list[str]:
    """Turn `--dt -5s` into `--dt=-5s`, which argparse would otherwise take for two flags."""
    joined: list[str] = []
    for argument in arguments:
        if joined and re.match(r"-[\d.]", argument) and re.fullmatch(r"--[a-z-]+", joined[-1]):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _unknown(argument: str, flags: list[str], parameters: dict[str, Any]) -> str:
    flag = argument.partition("=")[0]
    name = flag.lstrip("-").replace("-", "_")
    kind = "unknown flag" if flag.startswith("-") else "unexpected argument"
    if name in parameters and name not in _FLAGS:
        return f"{kind} {flag}; did you mean --set {name}=VALUE?"
    if re.match(r"-[a-z]+_", flag):
        return f"{kind} {flag}; PETSc's options go in the environment variable PETSC_OPTIONS"
    hint = nearest(f"--{name}", [*flags, "--help"]) if flag.startswith("-") else ""
    return f"{kind} {flag if hint else argument}{hint or '; --help lists the flags'}"


def _help_line(name: str, value: Any, unit: str, meaning: str) -> str:
    return f"  {f'{name}={show_value(value)} {unit}':37}  {meaning}"
