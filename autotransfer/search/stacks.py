"""The weights of a stack, fitted for each fold from stored predictions of people whom that fold does not score."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from autotransfer.candidates.heads.inner_folds import sampled_rows
from autotransfer.search.plan import Plan
from autotransfer.selection.stacking import log_of, skill, stack_weights
from autotransfer.store.ledger import Ledger
from autotransfer.trials.folds import Fold

USES = ("validation", "test", "adapted")
DIGITS = 4
# Twice the trials times a useless head's skill is about χ² with one degree of freedom. This is far in its tail.
CLEAR_SKILL = 10
FEWEST_KEPT = 3
# A head that learns its filters costs five others. It needs this share of the largest weight to be solved again.
COSTLY_SHARE = 0.2
# The mean of the folds' weights has every member that any fold took. The lightest cost as much time as the others and
# seldom change an answer, so the saved model drops them, up to this share together.
DROPPED_SHARE = 0.1

Weights = dict[str, dict[str, float]]
"""By use, then by member. `validation` and `test` score those subjects, and `adapted` is for a person who is known."""


@dataclass(frozen=True)
class Stack:
    """A member that a fold lacks has no fit on that fold, or no weight in it."""

    folds: list[Weights]

    @property
    def members(self) -> list[str]:
        """The one with the most weight comes first."""
        names = {name for fold in self.folds for weights in fold.values() for name in weights}
        return sorted(names, key=lambda name: (-self.mean("test", name), name))

    def mean(self, use: str, member: str) -> float:
        return float(np.mean([fold[use].get(member, 0.0) for fold in self.folds]))

    def content(self) -> dict[str, Any]:
        """As the ledger stores it. `weights` and `adapted_weights` are the saved model's: the folds' means."""
        members = self.members
        final = {use: _without_lightest([self.mean(use, name) for name in members]) for use in ("test", "adapted")}
        return {"members": members, "weights": final["test"], "adapted_weights": final["adapted"], "folds": self.folds}

    @property
    def id(self) -> str:
        return f"stack-{hashlib.sha256(json.dumps(self.folds, sort_keys=True).encode()).hexdigest()[:8]}"


class Stacker:
    """Reads the fits of the search's first seed from the ledger."""

    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        self._plan = plan
        self._ledger = ledger
        self._label, self._subject = plan.label, plan.subject
        self._sampled = sampled_rows(plan.label, plan.subject)
        self._arrays: dict[tuple[str, int], dict[str, np.ndarray]] = {}

    def promising(self, heads: Sequence[str], fold: Fold, costly: Collection[str]) -> list[str]:
        """The heads worth solving on `fold`, best first, judged on the first fold without this one's test subjects."""
        first = self._plan.folds[0]
        people = sorted({*first.train, *first.validation} - set(fold.test))
        rows = np.isin(self._subject[self._sampled], people)
        label, shares = self._label[self._sampled][rows], np.zeros(len(heads))
        clear = False
        for kind in ("inner", "centred"):
            logits = np.stack([self._array(head, 0, kind)[rows] for head in heads])
            weights, skills = stack_weights(logits, label), np.array([skill(each, label) for each in logits])
            if skills.max() * len(label) > CLEAR_SKILL:
                clear, shares = True, shares + weights / weights.max() * (skills > skills.max() / 4)
        is_costly = np.array([head in costly for head in heads])
        shares[is_costly & (shares < COSTLY_SHARE * shares.max())] = 0
        order = [heads[index] for index in np.lexsort((is_costly, -shares))]
        return order[: max(FEWEST_KEPT, int(np.count_nonzero(shares)))] if clear else list(heads)

    def of_heads(self, heads: Sequence[Sequence[str]]) -> Stack:
        """`heads` are each fold's. The weights come from the heads' inner folds, which no test subject reached."""
        folds = []
        for fold, members in zip(self._plan.folds, heads, strict=True):
            weights = {}
            for use, kind, people in (
                ("validation", "inner", fold.train),
                ("test", "inner", fold.train + fold.validation),
                ("adapted", "centred", fold.train + fold.validation),
            ):
                rows = np.isin(self._subject[self._sampled], people)
                logits = np.stack([self._array(member, fold.index, kind)[rows] for member in members])
                weights[use] = _named(members, stack_weights(logits, self._label[self._sampled][rows]))
            folds.append(weights)
        return Stack(folds)

    def with_networks(self, heads: Stack, networks: Sequence[str]) -> Stack | None:
        """Weigh the heads' stack against networks, on the other folds' test predictions. None if none earns a place."""
        logits = np.zeros((1 + len(networks), len(self._label), self._label.max() + 1))
        for fold in self._plan.folds:
            rows = np.isin(self._subject, fold.test)
            logits[0, rows] = self.logits(heads, fold.index, "test")
            for place, network in enumerate(networks, 1):
                logits[place, rows] = log_of(self._array(network, fold.index, "test"))
        folds = []
        for fold, own in zip(self._plan.folds, heads.folds, strict=True):
            weights = {}
            for use, people in (("validation", fold.train), ("test", fold.train + fold.validation)):
                rows = self._sampled[np.isin(self._subject[self._sampled], people)]
                share, *others = stack_weights(logits[:, rows], self._label[rows])
                weights[use] = _named([*own[use], *networks], [*(share * w for w in own[use].values()), *others])
            learnt = {name: weights["test"].get(name, 0.0) for name in networks}
            adapted = {name: share * weight for name, weight in own["adapted"].items()} | learnt
            folds.append(weights | {"adapted": _named(list(adapted), list(adapted.values()))})
        stack = Stack(folds)
        return stack if set(stack.members) & set(networks) else None

    def logits(self, stack: Stack, fold: int, split: str) -> np.ndarray:
        weights: Mapping[str, float] = stack.folds[fold][split]
        return np.sum([weight * log_of(self._array(name, fold, split)) for name, weight in weights.items()], axis=0)

    def _array(self, config: str, fold: int, name: str) -> np.ndarray:
        if (config, fold) not in self._arrays:
            self._arrays[config, fold] = self._ledger.arrays(("validate", config, fold, self._plan.seed))
        return self._arrays[config, fold][name].astype(np.float32)


def _named(names: Sequence[str], weights: Sequence[float] | np.ndarray) -> dict[str, float]:
    return {name: float(f"{weight:.{DIGITS}g}") for name, weight in zip(names, weights, strict=True) if weight}


def _without_lightest(weights: Sequence[float]) -> list[float]:
    """Set the smallest weights to 0, and give the rest their sum."""
    kept, order = np.array(weights), np.argsort(weights, kind="stable")
    kept[order[kept[order].cumsum() <= DROPPED_SHARE * kept.sum()]] = 0
    return [float(f"{weight:.{DIGITS}g}") for weight in kept * sum(weights) / kept.sum()]
