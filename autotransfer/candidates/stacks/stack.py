"""A weighted stack of recipes, a plain average of them, and any candidate as the ledger stores it."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from autotransfer.candidates.base import Answers, Candidate, short_digest, stored_recipe
from autotransfer.trials.tasks import Task

DIGITS = 4
# The mean of the folds' weights has every member that any fold took. The lightest cost as much time as the others and
# seldom change an answer, so the saved model drops them, up to this share together.
DROPPED_SHARE = 0.1

Weights = dict[str, dict[str, float]]
"""By use, then by member. `validation` and `test` score those subjects, and `adapted` is for a person who is known."""


@dataclass(frozen=True)
class Stack(Candidate):
    """Sums its members' scores with weights that each fold learnt without the subjects whom it scores.

    A member that a fold lacks has no fit on that fold, or no weight in it. `final` are the saved model's weights.
    """

    kind = "stack"

    folds: list[Weights]
    final: Weights
    title: str = "stack"

    @classmethod
    def of(cls, folds: list[Weights], title: str = "stack") -> Self:
        """The stack whose saved model has the means of the folds' weights, the heaviest member first."""
        names = {name for fold in folds for weights in fold.values() for name in weights}

        def mean(use: str, member: str) -> float:
            return float(np.mean([fold[use].get(member, 0.0) for fold in folds]))

        members = sorted(names, key=lambda name: (-mean("test", name), name))
        final = {
            use: dict(zip(members, _without_lightest([mean(use, name) for name in members]), strict=True))
            for use in ("test", "adapted")
        }
        return cls(folds, final, title)

    @property
    def id(self) -> str:
        return f"stack-{short_digest(json.dumps(self.folds, sort_keys=True))}"

    @property
    def name(self) -> str:
        return self.title

    @property
    def members(self) -> list[str]:
        return list(self.final["test"])

    def weights(self, use: str, fold: int | None = None) -> dict[str, float]:
        return (self.final if fold is None else self.folds[fold])[use]

    def answers(self, task: Task, fold: int, stored: Callable[[str], Answers]) -> Answers:
        weights = {split: self.weights(split, fold) for split in ("validation", "test")}
        return {
            split: task.pool([stored(name)[split] for name in own], list(own.values()))
            for split, own in weights.items()
        }

    def as_dict(self) -> dict[str, Any]:
        return {
            "members": self.members,
            "weights": list(self.final["test"].values()),
            "adapted_weights": list(self.final["adapted"].values()),
            "folds": self.folds,
            "title": self.title,
        }


@dataclass(frozen=True)
class Average(Candidate):
    """The mean of its members' answers."""

    kind = "stack"

    averaged: tuple[str, ...]

    @property
    def id(self) -> str:
        return f"ensemble-{short_digest(' '.join(self.averaged))}"

    @property
    def name(self) -> str:
        return f"average of {len(self.averaged)}"

    @property
    def members(self) -> list[str]:
        return list(self.averaged)

    def answers(self, task: Task, fold: int, stored: Callable[[str], Answers]) -> Answers:
        parts = [stored(name) for name in self.averaged]
        return {split: task.pool([part[split] for part in parts]) for split in parts[0]}

    def as_dict(self) -> dict[str, Any]:
        return {"members": self.members}


def stored_candidate(name: str, content: Mapping[str, Any]) -> Candidate:
    """Open a row of the ledger's configs, of any format. It needs no plugin."""
    if "members" not in content:
        return stored_recipe(name, content)
    if "weights" not in content:
        return Average(tuple(content["members"]))
    final = {
        use: dict(zip(content["members"], content[key], strict=True))
        for use, key in (("test", "weights"), ("adapted", "adapted_weights"))
    }
    return Stack(content["folds"], final, content.get("title", "stack"))


def named_weights(members: Sequence[str], weights: Sequence[float] | np.ndarray) -> dict[str, float]:
    """The members that have a weight, with it rounded as it is stored."""
    return {name: float(f"{weight:.{DIGITS}g}") for name, weight in zip(members, weights, strict=True) if weight > 0}


def _without_lightest(weights: Sequence[float]) -> list[float]:
    """Set the smallest weights to 0, and give the rest their sum."""
    kept, order = np.array(weights), np.argsort(weights, kind="stable")
    kept[order[kept[order].cumsum() <= DROPPED_SHARE * kept.sum()]] = 0
    return [float(f"{weight:.{DIGITS}g}") for weight in kept * sum(weights) / kept.sum()]
