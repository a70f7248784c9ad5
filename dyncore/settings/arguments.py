"""The flags that every case takes, and its --help."""

import argparse
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from dyncore.settings import kinds
from dyncore.settings.defaults import Defaults
from dyncore.settings.durations import format_duration, parse_duration
from dyncore.settings.errors import InputError
from dyncore.settings.parameters import Setting
from dyncore.settings.run import GROUPS, OWN, RUN, all_settings
from dyncore.settings.suggestions import nearest
from dyncore.settings.typed import parse_parameter, show_value

_EXIT = (
    "Durations: 900, 900s, 15min, 6h, 10d, 0.5d, 1e3.\n"
    "Exit status: 0 finished; 1 another error, such as a full disk; 2 bad input; "
    "3 the model failed;\n4 stopped early with a checkpoint."
)


@dataclass(frozen=True)
class Request:
    """What a command line asks for. `changes` holds only the settings that it names."""

    changes: dict[str, object]
    out: Path
    resume: bool
    overwrite: bool
    start_from: Path | None
    wall_limit: float | None


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def help_text(case: Defaults, fields: Mapping[str, str]) -> str:
    """The flags, every setting with its default and unit, and the meanings of the `fields`."""
    sections: dict[str, dict[str, str]] = {group: {} for group in (OWN, *GROUPS, RUN)}
    for key, each in all_settings(case).items():
        choices = f" ({', '.join(map(str, each.choices))})" if each.choices else ""
        if not each.flag:
            sections[each.group][f"{key}={_with_unit(each)}"] = each.description + choices
    titled = {
        f"--set, for the {'case' if group == OWN else group}:": entries
        for group, entries in sections.items()
        if entries
    }
    titled["Fields, besides the case's own tracers and diagnostics (* by default):"] = dict(fields)
    lines = [_parser(case).format_help()]
    for title, entries in titled.items():
        lines += [title, *(f"  {entry:37}  {meaning}" for entry, meaning in entries.items()), ""]
    return "\n".join([*lines, _EXIT])


def shown_default(setting: Setting) -> str:
    """A setting's default as it would be typed."""
    if setting.kind is kinds.duration and isinstance(setting.default, int | float):
        return format_duration(setting.default)
    return show_value(setting.default)


def flag_of(setting: Setting) -> str:
    """Its own flag, such as --output-every, or nothing if it has only --set."""
    return f"--{setting.name.replace('_', '-')}" if setting.flag else ""


def parse_arguments(case: Defaults, arguments: Sequence[str]) -> Request:
    """Read a command line. Ranges are checked later, when the settings are resolved."""
    parser, known = _parser(case), all_settings(case)
    given, unknown = parser.parse_known_args(_with_negatives_attached(arguments))
    if unknown:
        flags = re.findall(r"--[a-z-]+", parser.format_usage())
        raise InputError(_unknown(unknown[0], flags, known))
    if given.resume and given.overwrite:
        raise InputError("give either --resume or --overwrite, not both")
    if not given.out.strip():
        raise InputError("--out needs the name of a folder")
    if given.start_from is not None and not given.start_from.strip():
        raise InputError("--start-from needs a run folder or a checkpoint")

    texts = dict(map(_assignment, given.set))
    for key, setting in known.items():
        text = getattr(given, setting.name) if setting.flag else None
        if text is not None and texts.setdefault(key, text) != text:
            raise InputError(f"give either {flag_of(setting)} {text} or --set {key}={texts[key]}")
    changes = {}
    for key, text in texts.items():
        setting = case.look_up(key, known)
        changes[key] = text if setting.kind else parse_parameter(key, text, setting.default)
    limit = given.wall_limit
    return Request(
        changes=changes,
        out=Path(given.out).expanduser(),
        resume=given.resume,
        overwrite=given.overwrite,
        start_from=None if given.start_from is None else Path(given.start_from).expanduser(),
        wall_limit=None if limit is None else parse_duration(limit, "--wall-limit"),
    )


def _with_unit(setting: Setting) -> str:
    default = shown_default(setting)
    return default if default in setting.words else f"{default} {setting.unit}".rstrip()


def _assignment(argument: str) -> tuple[str, str]:
    name, equals, text = (part.strip() for part in argument.partition("="))
    if not equals:
        raise InputError(f"--set takes NAME=VALUE with no spaces, not {argument!r}")
    if len(text) > 1 and text[0] == text[-1] in "'\"":  # quoted once more than the shell needs
        text = text[1:-1]
    return name.replace("-", "_"), text


def _parser(case: Defaults) -> _Parser:
    parser = _Parser(prog=case.name, description=case.description, allow_abbrev=False)
    add = parser.add_argument
    for each in all_settings(case).values():
        if each.flag:
            meaning = f"{each.description} (default {_with_unit(each)})"
            add(flag_of(each), metavar=each.flag, help=meaning)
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


def _unknown(argument: str, flags: list[str], known: Mapping[str, Setting]) -> str:
    flag = argument.partition("=")[0]
    name = flag.lstrip("-").replace("-", "_")
    kind = "unknown flag" if flag.startswith("-") else "unexpected argument"
    if name in known and not known[name].flag:
        return f"{kind} {flag}; did you mean --set {name}=VALUE?"
    if re.match(r"-[a-z]+_", flag):
        return f"{kind} {flag}; PETSc's options go in the environment variable PETSC_OPTIONS"
    hint = nearest(f"--{name}", [*flags, "--help"]) if flag.startswith("-") else ""
    return f"{kind} {flag if hint else argument}{hint or '; --help lists the flags'}"
