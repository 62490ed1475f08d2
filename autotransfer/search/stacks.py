"""The weights of a stack, fitted for each fold from stored predictions of people whom that fold does not score."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from autotransfer.candidates.heads.inner_folds import sampled_rows
from autotransfer.candidates.stacks.stack import Stack, named_weights
from autotransfer.search.plan import Plan
from autotransfer.selection.stacking import log_of, skill, stack_weights
from autotransfer.store.ledger import Ledger
from autotransfer.trials.folds import Fold

# Twice the trials times a useless head's skill is about χ² with one degree of freedom. This is far in its tail.
CLEAR_SKILL = 10
FEWEST_KEPT = 3
# A head that learns its filters costs five others. It needs this share of the largest weight to be solved again.
COSTLY_SHARE = 0.2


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
                weights[use] = named_weights(members, stack_weights(logits, self._label[self._sampled][rows]))
            folds.append(weights)
        return Stack.of(folds)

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
                weights[use] = named_weights([*own[use], *networks], [*(share * w for w in own[use].values()), *others])
            learnt = {name: weights["test"].get(name, 0.0) for name in networks}
            adapted = {name: share * weight for name, weight in own["adapted"].items()} | learnt
            folds.append(weights | {"adapted": named_weights(list(adapted), list(adapted.values()))})
        stack = Stack.of(folds)
        return stack if set(stack.members) & set(networks) else None

    def logits(self, stack: Stack, fold: int, split: str) -> np.ndarray:
        weights: Mapping[str, float] = stack.folds[fold][split]
        return np.sum([weight * log_of(self._array(name, fold, split)) for name, weight in weights.items()], axis=0)

    def _array(self, config: str, fold: int, name: str) -> np.ndarray:
        if (config, fold) not in self._arrays:
            self._arrays[config, fold] = self._ledger.arrays(("validate", config, fold, self._plan.seed))
        return self._arrays[config, fold][name].astype(np.float32)
