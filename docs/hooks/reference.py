"""An MkDocs hook that fills the reference pages from the code, at each `<!-- generated: NAME -->` and public name."""

import inspect
import json
import re
import types
import typing

import typer
from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel

import autotransfer
from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.candidates.networks.config import Config
from autotransfer.cli import app
from autotransfer.cli.help import command_groups, example_lines, parameter_groups, usage
from autotransfer.spaces.space import Space

KINDS = {int: "integer", float: "number", str: "name", bool: "`true`, `false`", dict: "mapping", type(None): "`null`"}
BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def commands():
    program = typer.main.get_command(app)
    yield from _flags(program)
    for heading, group in command_groups(program).items():
        yield f"## {heading}"
        for command in group:
            yield f"### {command.name}"
            yield f"`autotransfer {command.name} {' '.join(usage(command))}`"
            yield command.help
            yield "\n".join(["```sh", *example_lines(command.name), "```"])
            yield from _flags(command)


def network_keys():
    entries = NumpyDocString(autotransfer.CensoredClassifier.__doc__)["Parameters"]
    meaning = {entry.name: " ".join(entry.desc).replace("``", "`") for entry in entries}
    yield _table(["key", "values", "default", "meaning"], [[*row, meaning[row[0].strip("`")]] for row in _keys(Config)])


def head_keys():
    yield _table(["key", "values", "default"], _keys(HeadConfig))


def space_keys():
    yield _table(["key", "values", "default"], _keys(Space))


def component_options():
    for kind, registry in Config.components.items():
        yield f"### {kind}_options"
        for name in registry:
            yield f"**`{name}`**: {inspect.getdoc(registry[name]).splitlines()[0]}"
            if rows := list(_keys(registry[name].Options)):
                yield _table(["option", "values", "default"], rows)


PARTS = {part.__name__: part for part in (commands, network_keys, head_keys, space_keys, component_options)}


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "reference/python.md":
        return re.sub(r"(?m)^- \[`(\w+)`\].*", lambda link: f"::: {_path(link[1])}\n", markdown)
    return re.sub(r"<!-- generated: (\w+) -->", lambda mark: "\n\n".join(PARTS[mark[1]]()), markdown)


def _path(name):
    return f"{getattr(autotransfer, name).__module__}.{name}"


def _flags(command):
    for heading, entries in parameter_groups(command).items():
        yield _table(
            [heading, ""], [[f"`{term}`", re.sub(r"([*_<\[])", r"\\\1", meaning)] for term, meaning in entries]
        )


def _keys(model, prefix=""):
    """A row for each field of a pydantic model: its key, its values and its default. Nested keys get dots."""
    for name, field in model.model_fields.items():
        key, kinds = prefix + (field.alias or name), (field.annotation, *typing.get_args(field.annotation))
        if nested := [kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)]:
            yield from _keys(nested[0], f"{key}.")
        else:
            default = json.dumps(field.get_default(call_default_factory=True)).replace('"', "")
            yield [f"`{key}`", _values(field.annotation, field.metadata), f"`{default}`"]


def _values(annotation, limits=()):
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _values(parts[0], [*limits, *parts[1:]])
    if origin in (typing.Union, types.UnionType):
        return ", ".join(_values(part, () if part is type(None) else limits) for part in parts)
    if origin is typing.Literal:
        return ", ".join(f"`{part}`" for part in parts)
    if origin in (list, tuple):
        return (
            f"[{', '.join('…' if part is ... else _values(part) for part in parts)}{', …' if origin is list else ''}]"
        )
    bounds = [f"{sign} {getattr(one, key):g}" for one in limits for key, sign in BOUNDS.items() if hasattr(one, key)]
    return f"{KINDS[origin or annotation]} {' and '.join(bounds)}".strip()


def _table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
