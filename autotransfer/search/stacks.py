"""The weights of a stack, fitted for each fold from stored answers for people whom that fold does not score."""

from collections.abc import Collection, Sequence

import numpy as np

from autotransfer.candidates.base import Answers, Candidate
from autotransfer.candidates.heads.inner_folds import sampled_rows
from autotransfer.candidates.stacks.stack import Stack, named_weights
from autotransfer.selection import stacking
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Search, Table
from autotransfer.store.scoring import Scorer
from autotransfer.trials.folds import Fold, nesting_folds

# Twice the trials times a useless head's information is about χ² with one degree of freedom. This is far in its tail.
CLEAR_INFORMATION = 10
FEWEST_KEPT = 3
# A head that learns its filters costs five others. It needs this share of the largest weight to be solved again.
COSTLY_SHARE = 0.2


class Stacker:
    """Reads the fits of the search's first seed from the ledger. Weights are learnt on the `sampled_rows`."""

    def __init__(self, search: Search, table: Table, ledger: Ledger, scorer: Scorer) -> None:
        self._folds, self._seed, self._task = search.data.folds, search.settings.seed, search.data.task
        self._ledger = ledger
        self._scorer = scorer
        self._everyone = table.subject
        self._sampled = sampled_rows(table.target, table.subject)
        self._target, self._subject = table.target[self._sampled], table.subject[self._sampled]
        self._importance = scorer.trial_weights[self._sampled] if scorer.controlled else None
        self._arrays: dict[tuple[str, int], Answers] = {}

    def promising(self, heads: Sequence[str], fold: Fold, costly: Collection[str]) -> list[str]:
        """The heads worth solving on `fold`, best first, judged on the first fold without this one's test subjects."""
        first = self._folds[0]
        rows = np.isin(self._subject, sorted({*first.train, *first.validation} - set(fold.test)))
        shares, clear = np.zeros(len(heads)), False
        for kind in ("inner", "centred") if rows.any() else ():
            scores = np.stack([self._stored(head, 0)[kind][rows] for head in heads], dtype=np.float32)
            weights = self._weights(scores, rows)
            nats = np.array([stacking.information(each, *self._truth(rows)) for each in scores])
            if nats.max() * rows.sum() > CLEAR_INFORMATION:
                clear, shares = True, shares + weights / weights.max() * (nats > nats.max() / 4)
        is_costly = np.array([head in costly for head in heads])
        shares[is_costly & (shares < COSTLY_SHARE * shares.max())] = 0
        order = [heads[index] for index in np.lexsort((is_costly, -shares))]
        return order[: max(FEWEST_KEPT, int(np.count_nonzero(shares)))] if clear else list(heads)

    def of_heads(self, heads: Sequence[Sequence[str]], title: str) -> Stack:
        """`heads` are each fold's. The weights come from the heads' inner folds, which no test subject reached."""
        folds = []
        for fold, members in zip(self._folds, heads, strict=True):
            weights = {}
            for use, kind, people in (
                ("validation", "inner", fold.train),
                ("test", "inner", fold.train + fold.validation),
                ("adapted", "centred", fold.train + fold.validation),
            ):
                rows = np.isin(self._subject, people)
                scores = np.stack([self._stored(name, fold.index)[kind][rows] for name in members], dtype=np.float32)
                weights[use] = named_weights(members, self._weights(scores, rows))
            folds.append(weights)
        return Stack.of(folds, title)

    def with_others(self, heads: Stack, others: Sequence[Candidate], title: str) -> Stack | None:
        """Weigh the heads' stack against recipes that have no inner folds. None if none of them earns a place.

        They must have been fitted on the `nesting_folds`. Their answers on the other folds would not do: those models
        were trained on the people whom a fold scores, which lifts pure noise one to three points above chance.
        """
        names = [each.id for each in others]
        folds = []
        for fold, own in zip(self._folds, heads.folds, strict=True):
            nested, answered = self._nested(names, fold)
            weights = {}
            for use, people in (("validation", fold.train), ("test", fold.train + fold.validation)):
                rows = answered & np.isin(self._subject, people)
                inner = [
                    w * self._stored(name, fold.index)["inner"][rows].astype(float) for name, w in own[use].items()
                ]
                scores = np.stack([np.sum(inner, axis=0), *nested[:, rows]])
                temperatures = np.array([1.0, *(self._temperature(each, rows) for each in scores[1:])])
                share, *rest = temperatures * self._weights(temperatures[:, None, None] * scores, rows)
                weights[use] = named_weights([*own[use], *names], [*(share * w for w in own[use].values()), *rest])
            adapted = {name: share * weight for name, weight in own["adapted"].items()}
            adapted |= {name: weights["test"].get(name, 0.0) for name in names}
            folds.append(weights | {"adapted": named_weights(list(adapted), list(adapted.values()))})
        stack = Stack.of(folds, title)
        return stack if set(stack.members) & set(names) else None

    def validation_scores(self, stack: Candidate) -> dict[str, float]:
        """Each subject's."""
        scores: dict[str, float] = {}
        for fold in self._folds:
            scores |= self._scorer(fold.index, self._answers(stack, fold.index))["validation"]
        return scores

    def _weights(self, scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return stacking.member_weights(scores, *self._truth(rows))

    def _truth(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The target of some sampled trials, and their importance."""
        return self._target[rows], None if self._importance is None else self._importance[rows]

    def _temperature(self, scores: np.ndarray, rows: np.ndarray) -> float:
        """The factor that tames an overconfident member, whose weight would otherwise look negligible."""
        return min(1.0, float(self._weights(scores[None], rows)[0]))

    def _nested(self, names: Sequence[str], fold: Fold) -> tuple[np.ndarray, np.ndarray]:
        """The recipes' scores for the sampled trials from fits without the fold's test subjects, and which have any."""
        scores = np.zeros((len(names), len(self._sampled), self._task.width))
        answered = np.zeros(len(self._sampled), bool)
        for pair in nesting_folds(self._folds):
            if set(fold.test) <= set(pair.validation):
                own = np.isin(self._subject, pair.validation)
                places = np.searchsorted(np.flatnonzero(np.isin(self._everyone, pair.validation)), self._sampled[own])
                scores[:, own] = [
                    self._task.scores(self._stored(name, pair.index)["validation"][places]) for name in names
                ]
                answered |= own
        return scores, answered & np.isin(self._subject, fold.train + fold.validation)

    def _answers(self, candidate: Candidate, fold: int) -> Answers:
        return candidate.answers(self._task, fold, lambda name: self._stored(name, fold))

    def _stored(self, config: str, fold: int) -> Answers:
        if (config, fold) not in self._arrays:
            self._arrays[config, fold] = self._ledger.arrays(("validate", config, fold, self._seed))
        return self._arrays[config, fold]
