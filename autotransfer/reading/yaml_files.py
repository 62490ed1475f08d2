"""YAML as people write it: `1e-3` is a number, while `007`, `NA`, `no` and `12:30` stay as typed."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from autotransfer.errors import InputError
from autotransfer.reading.limits import YAML_BYTES, YAML_DEPTH, YAML_VALUES
from autotransfer.reading.text_files import read_text

INDENT = re.compile(r"[ \t]+(?=[^\s#])")
TAB_WIDTHS = (4, 2, 8)
INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,30})")
REAL = re.compile(r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)")
WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
# Written out of habit, because other readers take 1e-3 for text.
NUMBER_TAGS = ("2002:float", "2002:int")
# What word processors and web pages put in place of a space.
ODD_SPACES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None})


def read_yaml(path: str | PathLike[str], *, as_text: bool = False) -> Any:
    return parse_yaml(read_text(Path(path), YAML_BYTES)[0], str(path), as_text=as_text)


def parse_yaml(text: str, where: str, *, as_text: bool = False) -> Any:
    """Plain dicts, lists and scalars. Keys are always text; with `as_text`, so are numbers and booleans."""
    if len(text) > YAML_BYTES:
        raise InputError(f"{where} is larger than {YAML_BYTES // 2**20} MiB, the limit for YAML.")
    text = text.translate(ODD_SPACES)
    indents = [(number, found[0]) for number, line in enumerate(text.split("\n"), 1) if (found := INDENT.match(line))]
    tabbed = [number for number, indent in indents if "\t" in indent]
    if not tabbed or not any(" " in indent for _, indent in indents):
        return _parsed(text, TAB_WIDTHS[0], where, as_text)
    # Beside spaces, a tab's width decides what belongs to what. Only a meaning that no width changes is safe.
    meanings, errors = [], []
    for width in TAB_WIDTHS:
        try:
            meanings.append(_parsed(text, width, where, as_text))
        except InputError as error:
            errors.append(error)
    if not meanings:
        raise errors[0]
    if any(meaning != meanings[0] for meaning in meanings):
        raise InputError(
            f"{where}, line {tabbed[0]} is indented with a tab and other lines with spaces, so which key it belongs "
            "to depends on the editor. Indent with spaces only."
        )
    return meanings[0]


def _parsed(text: str, tab: int, where: str, as_text: bool) -> Any:
    text = re.sub(r"(?m)^[ \t]+|(?<=[:,-])\t+|\t+(?=#|$)", lambda run: run[0].expandtabs(tab), text)
    try:
        _check_limits(text, where)
        root = yaml.compose(text, yaml.BaseLoader)
        return None if root is None else _value(root, where, as_text)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "Put a Windows path in single quotes." if "escape" in str(error) else "Check indentation and quotes."
        raise InputError(f"{where}{line} is not valid YAML: {error.problem}. {hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{where} is not valid YAML: {str(error).splitlines()[0]}.") from None


def _check_limits(text: str, where: str) -> None:
    """Counts values and depth as they would be with every alias written out, without writing any out."""
    values = 0
    open_at: list[tuple[str | None, int]] = []
    deepest = [0]
    anchors: dict[str | None, tuple[int, int]] = {}
    for event in yaml.parse(text, yaml.BaseLoader):
        line = f"{where}, line {event.start_mark.line + 1}" if event.start_mark else where
        tag = getattr(event, "tag", None)
        if tag and not tag.endswith(NUMBER_TAGS):
            raise InputError(f"{line}: the tag {tag} is not allowed. Write a plain value, or text in quotes.")
        if isinstance(event, yaml.CollectionStartEvent):
            anchors[event.anchor] = (YAML_VALUES, 0)  # until it closes, an alias to it would never end
            open_at.append((event.anchor, values))
            deepest.append(0)
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), depth = open_at.pop(), deepest.pop() + 1
            anchors[anchor] = (values - before, depth)
            deepest[-1] = max(deepest[-1], depth)
        elif isinstance(event, yaml.AliasEvent):
            size, depth = anchors.get(event.anchor, (1, 0))
            values += size
            deepest[-1] = max(deepest[-1], depth)
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
        if len(open_at) + deepest[-1] > YAML_DEPTH:
            raise InputError(f"{line}: nested more than {YAML_DEPTH} levels deep, which is the limit.")
        if values > YAML_VALUES:
            raise InputError(f"{line}: more than {YAML_VALUES:,} values with aliases written out, which is the limit.")


def _value(node: yaml.Node, where: str, as_text: bool) -> Any:
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, where, as_text) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, where, as_text)
    text = node.value
    if getattr(node, "style", None):
        return text
    if text.lower() in WORDS and not (as_text and WORDS[text.lower()] is not None):
        return WORDS[text.lower()]
    if not as_text and INTEGER.fullmatch(text):
        return int(text)
    return float(text) if not as_text and REAL.fullmatch(text) else text


def _mapping(node: yaml.MappingNode, where: str, as_text: bool) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, child in node.value:
        line = f"{where}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{line}: a key must be a plain name. Put quotes around text that starts with a brace.")
        if key.value in own:
            raise InputError(f"{line}: '{key.value}' is given twice. Remove one of them.")
        value = _value(child, where, as_text)
        if key.value != "<<":
            own[key.value] = value
            continue
        for base in value if isinstance(value, list) else [value]:
            if not isinstance(base, dict):
                raise InputError(f"{line}: '<<' takes an alias of a mapping.")
            merged = base | merged
    return merged | own
