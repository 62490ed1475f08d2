"""The course of a search that starts from exact heads.

Their stack is the first candidate. Networks and censors are explored after it, and compete only where their gain holds
up: the lower quartile of a few dozen people is too noisy to choose among many candidates that are about as good.
"""

from collections.abc import Generator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from autotransfer.candidates.base import Recipe
from autotransfer.candidates.fit import Fit
from autotransfer.candidates.heads.config import CENSOR
from autotransfer.features.base import encoders
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.search.plan import Plan, StagePlan
from autotransfer.search.race import Candidate, Race, Round
from autotransfer.search.stacks import Stack, Stacker
from autotransfer.selection.statistics import gain_p_value
from autotransfer.spaces.parameters import Point
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Key, Record
from autotransfer.store.scoring import Scorer

CLEAR_GAIN_P = 0.025


class StackedSearch:
    """`records` is the driver's live view of the ledger: it holds a round's results once the round has been yielded."""

    def __init__(self, plan: Plan, records: Mapping[Key, Record], ledger: Ledger, scorer: Scorer) -> None:
        self._plan = plan
        self._records = records
        self._ledger = ledger
        self._scorer = scorer
        self._stacker = Stacker(plan, ledger)
        self._fold_of = {name: fold.index for fold in plan.folds for name in scorer.truth(fold.index, "validation")[1]}
        self._compared: dict[str, Recipe] = {}

    def run(self, stage: StagePlan) -> Generator[Round]:
        points = {self._plan.head(point).id: point for point in (stage.grid or [])[: stage.trials]}
        by_fold = yield from self._solve_heads(points)
        if not by_fold:
            return
        heads = self._stacker.of_heads(by_fold)
        self._enter(heads)
        yield from self._censor_leading_head(points[heads.members[0]], by_fold)
        yield from self._add_networks(heads)
        scores = self._stack_scores(heads)
        winners = [config for config in self._compared.values() if self._wins(self._scores(config), scores)]
        yield Round("validate", [self._plan.on_every_fold("validate", config) for config in winners])

    def _solve_heads(self, points: Mapping[str, Point]) -> Generator[Round, None, list[list[str]]]:
        """Solve every head on the first fold, and the promising ones on the others. Returns each fold's heads."""
        plan = self._plan
        fits = {
            name: [plan.fit("heads", plan.head(point), fold) for fold in plan.folds] for name, point in points.items()
        }
        yield Round("heads", [group[:1] for group in fits.values()])
        solved = [name for name, group in fits.items() if self._succeeded(group[:1])]
        if not solved:
            return []
        costly = [name for name in solved if encoders[fits[name][0].config.family].uses_labels]
        wanted = [solved, *(self._stacker.promising(solved, fold, costly) for fold in plan.folds[1:])]
        order = list(dict.fromkeys([*wanted[1], *solved]))
        # Whatever the time budget, one head is solved on every fold.
        for name in order:
            yield Round("heads", [fits[name]], required=True)
            if self._succeeded(fits[name]):
                break
        groups = [[fit for fit in fits[name] if name in wanted[fit.fold.index]] for name in order]
        yield Round("heads", groups)
        by_fold = [[name for name in order if self._succeeded([fits[name][fold.index]])] for fold in plan.folds]
        return by_fold if all(by_fold) else []

    def _censor_leading_head(self, point: Point, by_fold: list[list[str]]) -> Generator[Round]:
        plan = self._plan
        if not plan.head_tune:
            return
        ranked = yield from Race(plan, plan.head_tune, self._records, self._ledger).run([point | {"censor": CENSOR}])
        twin = plan.head(point)
        for censored in (yield from self._compare_censored(ranked, twin)):
            swapped = [[censored.id, *(name for name in names if name != twin.id)] for names in by_fold]
            self._enter(self._stacker.of_heads(swapped))

    def _add_networks(self, heads: Stack) -> Generator[Round]:
        plan, backbones = self._plan, list[Candidate]()
        if plan.backbone and plan.space.backbone:
            settings, scores = plan.space.backbone, self._stack_scores(heads)

            def least_score(folds: int) -> float:
                return float(scores[scores.index.map(self._fold_of) < folds].mean()) - settings.behind

            backbones = yield from Race(plan, plan.backbone, self._records, self._ledger, least_score).run([{}])
            rungs = plan.backbone.rungs
            close = [b for b in backbones if len(b.history) == len(rungs) and b.history[-1] >= least_score(rungs[-1])]
            yield from self._compare([backbone.config for backbone in close[: settings.keep]])
        winners: list[Recipe] = []
        if plan.tune and (backbones or not plan.backbone):
            # The censors are tried on the best network that is cheap to train, unless a costly one is close.
            usable = [b for b in backbones if b.config.id in self._compared or _is_cheap(b.config)] or backbones
            point = usable[0].point if usable else {}
            ranked = yield from Race(plan, plan.tune, self._records, self._ledger).run([point])
            winners = yield from self._compare_censored(ranked, None)
        plain = [name for name, c in self._compared.items() if not c.censored and not c.nested]
        for networks in (plain, *([*plain, winner.id] for winner in winners)):
            if networks and (stack := self._stacker.with_networks(heads, networks)):
                self._enter(stack)

    def _compare_censored(
        self, ranked: Sequence[Candidate], twin: Recipe | None
    ) -> Generator[Round, None, list[Recipe]]:
        """Fit the best tuned configs beside their twins on every fold. Returns those that clearly beat them."""
        top, winners = self._plan.space.validation.top, []
        for candidate in ranked if top == "all" else ranked[: int(top)]:
            config = candidate.config
            plain = twin or config.twin()
            yield from self._compare([plain])
            if plain.id in self._compared and config.censored:
                yield from self._compare([config])
                if config.id in self._compared and self._wins(self._scores(config), self._scores(plain)):
                    winners.append(config)
        return winners

    def _compare(self, configs: Sequence[Recipe]) -> Generator[Round]:
        groups = [self._plan.on_every_fold("compare", config) for config in configs]
        yield Round("compare", groups)
        self._compared |= {group[0].config.id: group[0].config for group in groups if self._succeeded(group)}

    def _enter(self, stack: Stack) -> None:
        self._ledger.add_stack(stack)

    def _succeeded(self, fits: Sequence[Fit]) -> bool:
        return all(fit.key in self._records and not self._records[fit.key].error for fit in fits)

    def _scores(self, config: Recipe) -> pd.Series:
        """Each subject's validation score."""
        records = [self._records[fit.key] for fit in self._plan.on_every_fold("compare", config)]
        return pd.DataFrame([record.scores["validation"] for record in records]).mean()

    def _stack_scores(self, stack: Stack) -> pd.Series:
        scores: dict[str, Any] = {}
        for fold in self._plan.folds:
            probabilities = softmax(self._stacker.logits(stack, fold.index, "validation"), axis=1)
            scores |= self._scorer.by_subject(fold.index, "validation", probabilities)
        return pd.Series(scores)

    def _wins(self, scores: pd.Series, others: pd.Series) -> bool:
        gains = scores - others
        return gain_p_value(gains.to_numpy(), np.array(gains.index.map(self._fold_of))) < CLEAR_GAIN_P


def _is_cheap(config: Recipe) -> bool:
    return issubclass(encoders[config.family], FixedFeatures)
