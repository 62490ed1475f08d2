"""The parameters of a stage: a tree of choices and ranges over the keys of a config."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from autotransfer.candidates.heads.config import CENSOR, NUISANCE_CENSORS
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.errors import InputError

SCALES = ("range", "log", "integers")
CASES = "choose"
HEAD_CENSORS = (CENSOR, *NUISANCE_CENSORS)
GRID_POINTS = 5
MAX_GRID = 100_000

Point = dict[str, Any]
"""Values under dotted config keys, such as `censor_options.gamma`."""


@dataclass(frozen=True)
class Range:
    scale: str
    low: float
    high: float

    def points(self) -> list[Any]:
        spaced = (np.geomspace if self.scale == "log" else np.linspace)(self.low, self.high, GRID_POINTS)
        return list(dict.fromkeys(round(x) if self.scale == "integers" else float(f"{x:.6g}") for x in spaced))


@dataclass(frozen=True)
class Choice:
    """Each value comes with the parameters that exist only when it is chosen."""

    cases: list[tuple[Any, "Parameters"]]


Parameters = dict[str, Range | Choice]


def flatten(nested: Mapping[str, Any], prefix: str = "") -> Point:
    """`{a: {b: 1}}` as `{a.b: 1}`. Ranges and cases are values."""
    flat: Point = {}
    for key, value in nested.items():
        if isinstance(value, Mapping) and not {*SCALES, CASES} & set(value):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def nest(flat: Point) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        group, _, name = key.partition(".")
        if not name:
            nested[key] = value
        elif isinstance(nested.setdefault(group, {}), dict):
            nested[group][name] = value
        else:
            raise InputError(f"'{group}' is a single value, so it has no key '{name}'.")
    return nested


def parse(specs: Mapping[str, Any], taken: frozenset[str] = frozenset()) -> Parameters:
    """`taken` are the keys that are set elsewhere, and so not filled in from a censor's own ranges."""
    flat = flatten(specs)
    return {key: _parse_one(key, spec, taken | set(flat)) for key, spec in flat.items()}


def _parse_one(key: str, spec: Any, taken: frozenset[str]) -> Range | Choice:
    if isinstance(spec, Mapping):
        (kind, content), *others = spec.items()
        if others:
            raise InputError(f"{key} takes one of {', '.join((*SCALES, CASES))}; it has {', '.join(map(str, spec))}.")
        return _parse_cases(key, content, taken) if kind == CASES else _parse_range(key, kind, content)
    if key == "censor" and (spec == "all" or (isinstance(spec, list) and "all" in spec)):
        spec = [*(name for name in spec if isinstance(spec, list) and name != "all"), *censors]
    values = spec if is_varied(key, spec) else [spec]
    if not values:
        raise InputError(f"{key} has an empty list of choices. Give at least one.")
    return Choice([(value, _own_ranges(value, taken) if key == "censor" else {}) for value in values])


def is_varied(key: str, spec: Any) -> bool:
    """Whether `spec` is several values. A band, or a part of the window, is itself a list of two numbers."""
    if isinstance(spec, list):
        return not (key in ("band", "part") and all(isinstance(edge, int | float) for edge in spec))
    return isinstance(spec, Mapping)


def _parse_cases(key: str, cases: Any, taken: frozenset[str]) -> Choice:
    if not (isinstance(cases, Mapping) and cases and all(isinstance(c, Mapping | None) for c in cases.values())):
        raise InputError(f"{key}.{CASES} must map each value to the parameters that go with it, or to nothing.")
    return Choice([(value, parse(dependent or {}, taken)) for value, dependent in cases.items()])


def _parse_range(key: str, scale: str, ends: Any) -> Range:
    kinds = (int,) if scale == "integers" else (int, float)
    numbers = isinstance(ends, list) and len(ends) == 2 and all(type(x) in kinds and math.isfinite(x) for x in ends)
    if not numbers or ends[0] > ends[1] or (scale == "log" and ends[0] <= 0):
        wanted = {"log": "numbers above 0", "range": "numbers", "integers": "whole numbers"}[scale]
        raise InputError(f"{key}.{scale} is {ends!r:.60}; it should be two {wanted}, the lower first.")
    return Range(scale, *ends)


def _own_ranges(censor: Any, taken: frozenset[str]) -> Parameters:
    if censor in (None, "none", *HEAD_CENSORS):
        return {}
    method = censors[str(censor)]
    specs = flatten({"strength": {"log": list(method.strengths)}, "censor_options": method.search})
    return parse({key: spec for key, spec in specs.items() if key not in taken})


def cases_of(parameter: Range | Choice) -> list[tuple[Any, Parameters]]:
    return parameter.cases if isinstance(parameter, Choice) else [(point, {}) for point in parameter.points()]


def grid(parameters: Parameters) -> list[Point]:
    """Every combination, with each range cut into `GRID_POINTS` values."""
    points: list[Point] = [{}]
    for key, parameter in parameters.items():
        options = [{key: value} | rest for value, dependent in cases_of(parameter) for rest in grid(dependent)]
        if len(points) * len(options) > MAX_GRID:
            raise InputError(f"The grid has over {MAX_GRID:,} configs. Shorten its lists, or use the sampler tpe.")
        points = [point | option for point in points for option in options]
    return points


def corners(parameters: Parameters) -> list[Point]:
    """Few points among which every value and the ends of every range occur."""
    options = [
        [{key: value} | rest for value, dependent in cases_of(parameter) for rest in corners(dependent)]
        for key, parameter in parameters.items()
    ]
    first = {key: value for option in options for key, value in option[0].items()}
    varied = [
        {key: value for other in options for key, value in (point if other is option else other[0]).items()}
        for option in options
        for point in option[1:]
    ]
    return [first, *varied]


def walk(parameters: Parameters) -> Iterator[tuple[str, Range | Choice]]:
    """Every parameter of the tree. A key occurs once for each case that has it."""
    for key, parameter in parameters.items():
        yield key, parameter
        for _, dependent in cases_of(parameter):
            yield from walk(dependent)
