"""Which of a stage's ranked configs go on to be fitted on every fold."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

from autotransfer.candidates.base import Recipe
from autotransfer.candidates.stacks.stack import Average
from autotransfer.search.race import Proposal
from autotransfer.spaces.space import Backbone, Validation

T = TypeVar("T")
MAX_MEMBERS = 5


def passed_on(ranked: Sequence[Proposal], settings: Backbone) -> list[Proposal]:
    """The backbones within the margin of the best. Each encoder's best comes first: unlike errors average out."""
    if not ranked:
        return []
    rungs, score = len(ranked[0].history), ranked[0].history[-1]
    close = [each for each in ranked if len(each.history) == rungs and each.history[-1] >= score - settings.margin]
    return _in_turn(close, [each.config.family for each in close])[: settings.keep]


def best_of_each_method(ranked: Sequence[Recipe], settings: Validation) -> list[Recipe]:
    """Each method's `top` configs, and `most` in all, best first."""
    places, top = _places([config.censor for config in ranked]), settings.top
    best = [config for config, place in zip(ranked, places, strict=True) if isinstance(top, str) or place <= top]
    return best[: settings.most]


def methods_in_turn(ranked: Sequence[Recipe]) -> list[Recipe]:
    """Every method's best before any method's second, so that a time budget which runs out has tried each."""
    return _in_turn(ranked, [config.censor for config in ranked])


def families_in_turn(ranked: Sequence[Recipe]) -> list[Recipe]:
    """Every encoder's best before any encoder's second: unlike errors average out."""
    return _in_turn(ranked, [config.family for config in ranked])


def averages(backbones: list[str], tuned: list[str]) -> list[Average]:
    """Members are chosen by the earlier stages' ranks alone, so the leave-out estimate covers the choice among them."""
    groups = [backbones[:2], backbones[:3], backbones[:MAX_MEMBERS], tuned[:MAX_MEMBERS]]
    return [Average(members) for members in dict.fromkeys(tuple(sorted(group)) for group in groups) if len(members) > 1]


def _in_turn(ranked: Sequence[T], families: Sequence[str]) -> list[T]:
    places = _places(families)
    return [ranked[index] for index in sorted(range(len(ranked)), key=lambda index: places[index])]


def _places(families: Sequence[str]) -> list[int]:
    """Each item's place within its family, from 1."""
    seen: Counter[str] = Counter()
    places = []
    for family in families:
        seen[family] += 1
        places.append(seen[family])
    return places
