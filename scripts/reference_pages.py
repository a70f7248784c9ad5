"""Writes docs/reference/api.md and settings.md from the code. `make docs` runs it.

Griffe reads signatures and docstrings from the source, so Firedrake is never imported.
"""

import argparse
import dataclasses
import importlib
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path

import griffe

import dyncore
import testcases

ROOT = Path(__file__).resolve().parents[1]
NOTICE = "<!-- Written by `make docs` from the code. Edit the code, and not this page. -->"
MODULES = {
    "dyncore": "Models and cases",
    "dyncore.physics": "Physics",
    "dyncore.orography": "Orography",
    "dyncore.post": "Analysis",
    "dyncore.figures": "Figures",
    "transport": "Transport alone",
}
#: What other layers of dyncore call, but a user has no need of.
INTERNAL = {
    *("Case.kept_for_results", "Case.prepared", "Mesh.domain", "Settings.left_open"),
    *("Scheme.changes_to", "Scheme.divergence_seconds", "Scheme.under_lid"),
    *("Setup.is_forced", "Setup.only_starts", "Setup.own_fields", "Setup.survey"),
    *("BoundaryLayer.sea_in_step", "GreyRadiation.sea_in_step"),
}
LINE_LENGTH = 88


def anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def linked(text: str) -> str:
    """With each page of the manual that a docstring names as a link."""
    return re.sub(r"`?\bdocs/([\w/]+\.md)\b`?", r"[\1](../\1)", text)


def docstring(item: griffe.Object) -> str:
    return linked(item.docstring.value) if item.docstring else ""


def summary(item: griffe.Object) -> str:
    return docstring(item).split("\n\n")[0].replace("\n", " ")


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in lines)


class AttributeComments(griffe.Extension):
    """Takes the `#:` comment above an attribute for its docstring, as Sphinx does."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, agent, **_) -> None:
        above = "\n".join(agent.code.splitlines()[: attr.lineno - 1])
        if comment := re.search(r"(^ *#: .*\n?)+\Z", above, re.MULTILINE):
            attr.docstring = griffe.Docstring(re.sub(r" *#: ", "", comment[0]))


def public_names(module: griffe.Module) -> list[str]:
    """Those in `__all__`, or else all classes and functions that the module defines."""
    if names := getattr(importlib.import_module(module.path), "__all__", None):
        return sorted(names, key=str.lower)
    own = [each for each in module.members.values() if not each.is_alias and each.is_public]
    return sorted((each.name for each in own if not each.is_attribute), key=str.lower)


def definition(item: griffe.Object | griffe.Alias) -> griffe.Object:
    return item.final_target if item.is_alias else item


def parameter_text(parameter: griffe.Parameter) -> str:
    if parameter.kind == griffe.ParameterKind.var_positional:
        return f"*{parameter.name}"
    if parameter.kind == griffe.ParameterKind.var_keyword:
        return f"**{parameter.name}"
    default = parameter.default
    if isinstance(default, griffe.ExprCall) and str(default.function) == "parameter":
        default = default.arguments[0]
    text = parameter.name
    if parameter.annotation is not None:
        text += f": {parameter.annotation}"
    return text if default is None else f"{text} = {default}"


def signature(name: str, item: griffe.Class | griffe.Function) -> str:
    parameters = [each for each in item.parameters if each.name not in ("self", "cls")]
    texts, kinds = [parameter_text(each) for each in parameters], [each.kind for each in parameters]
    keyword_only = griffe.ParameterKind.keyword_only
    if keyword_only in kinds and griffe.ParameterKind.var_positional not in kinds:
        texts.insert(kinds.index(keyword_only), "*")
    result = f" -> {item.returns}" if item.is_function and item.returns else ""
    line = f"{name}({', '.join(texts)}){result}"
    if len(line) > LINE_LENGTH:
        line = "\n".join([f"{name}(", *(f"    {text}," for text in texts), f"){result}"])
    return f"```python\n{line}\n```"


def members(path: str, item: griffe.Class, public: dict[str, str]) -> Iterator[str]:
    """A class's documented attributes and methods, but for those of a base with its own entry."""
    found = {
        name: member
        for name, member in sorted((n, definition(m)) for n, m in item.all_members.items())
        if not name.startswith("_") and member.docstring and f"{item.name}.{name}" not in INTERNAL
        if member.parent is item or member.parent.path not in public
    }
    if rows := [
        [f"`{n}`", " ".join(docstring(m).split())] for n, m in found.items() if m.is_attribute
    ]:
        yield table(["Attribute", "Meaning"], rows)
    for name, member in found.items():
        if member.is_function:
            yield from (f"#### `{path}.{name}`", signature(name, member), docstring(member))


def api_page() -> Iterator[str]:
    loader = griffe.GriffeLoader(
        search_paths=[ROOT],
        extensions=griffe.load_extensions(AttributeComments),
        allow_inspection=False,
    )
    for package in "dyncore", "transport":
        loader.load(package)
    modules = [loader.modules_collection[path] for path in MODULES]
    entries = {
        module: {f"{module.path}.{name}": definition(module[name]) for name in public_names(module)}
        for module in modules
    }
    public = {item.path: path for items in entries.values() for path, item in items.items()}
    yield "# Python reference"
    yield (
        "This page lists every public name. In addition, each module of `testcases` has a `case`, "
        "which is a [`Case`](#dyncorecase). The [settings reference](settings.md) gives the unit, "
        "range and default of each setting."
    )
    for module, items in entries.items():
        yield f"## {MODULES[module.path]}"
        rows = [[f"[`{path}`](#{anchor(path)})", summary(item)] for path, item in items.items()]
        yield table(["Name", "Summary"], rows)
        for path, item in items.items():
            yield f"### `{path}`"
            if item.is_attribute:
                yield f"```python\n{item.name} = {item.value}\n```"
            elif item.is_function or item.parameters:
                yield signature(item.name, item)
            yield docstring(item)
            if item.is_class:
                if bases := [public[base.path] for base in item.mro() if base.path in public]:
                    links = ", ".join(f"[`{base}`](#{anchor(base)})" for base in bases)
                    yield f"It inherits from {links}."
                yield from members(path, item, public)


def cases() -> Iterator[dyncore.Case]:
    for module in pkgutil.iter_modules(testcases.__path__):
        if not module.name.startswith("_"):
            yield importlib.import_module(f"testcases.{module.name}").case


def settings_table(group: object) -> str:
    rows = [
        [
            f"`{each.name}`",
            f"`{getattr(group, each.name)}`",
            each.metadata["unit"],
            each.metadata["description"],
        ]
        for each in dataclasses.fields(group)
    ]
    return table(["Setting", "Default", "Unit", "Meaning"], rows) if rows else ""


def settings_page() -> Iterator[str]:
    yield "# Settings reference"
    yield from ("## Run", "See [running and sweeping](../running.md).")
    yield from ("## Scheme", settings_table(dyncore.Scheme()))
    yield from ("## Planet", settings_table(dyncore.Planet()))
    yield from ("## Physics", "See [the Python reference](api.md#physics).")
    yield "## Cases"
    for case in cases():
        yield from (f"### `{case.name}`", f"{case.description}.", settings_table(case.parameters))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "docs/reference")
    folder = parser.parse_args().folder
    for name, blocks in {"api.md": api_page(), "settings.md": settings_page()}.items():
        text = "\n\n".join([NOTICE, *filter(None, blocks)]) + "\n"
        (folder / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
