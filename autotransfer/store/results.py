"""A search as its ledger shows it, finished or not: the score table, the choice and the estimate."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.candidates.base import Answers, Recipe
from autotransfer.candidates.stacks.stack import stored_candidate
from autotransfer.errors import InputError
from autotransfer.selection import rule
from autotransfer.selection.estimate import against_chance
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Record, Scores
from autotransfer.store.scoring import SPLITS, Scorer

COLUMNS = ["stage", "config", "method", "fold", "seed", "subject", "split", "balanced_accuracy"]
STAGES = ("heads", "head_tune", "baselines", "backbone", "tune", "compare", "validate")
PREDICTIONS = (*SPLITS, "corrupted")


def _order(record: Record) -> tuple[Any, ...]:
    return STAGES.index(record.stage), *record.key


class Results:
    """A snapshot of a search. It validates no recipe, so it opens one without the plugins that ran it.

    `records` holds each fit once. `staged` holds it again for every later stage that reused it. `configs`
    are the candidates as JSON, and `entered` the same as objects.
    """

    def __init__(self, ledger: Ledger) -> None:
        search = ledger.search()
        if search is None:
            raise InputError(f"The ledger {ledger.database.name} does not hold this search. Run the search first.")
        self.ledger = ledger
        self.search = search
        self.records = sorted(ledger.records(), key=_order)
        self.staged = sorted([*self.records, *ledger.reused()], key=_order)
        self.configs = ledger.configs()
        self.entered = {name: stored_candidate(name, content) for name, content in self.configs.items()}
        self.table = ledger.table()
        self.task = search.data.task
        self._arrays: dict[tuple[str, int, int], dict[str, np.ndarray]] = {}
        self.scorer = Scorer(search, self.table)
        self.quantile: float = search.settings.select["quantile"]

    @cached_property
    def recipes(self) -> dict[str, Recipe]:
        """The candidates that are no stack."""
        return {name: each for name, each in self.entered.items() if isinstance(each, Recipe)}

    def members(self, config: str) -> list[str]:
        """The recipes of a stack, or the recipe itself."""
        return self.entered[config].members

    def method(self, config: str) -> str:
        if config in self.recipes:
            return self.recipes[config].censor
        censored = any(self.recipes[member].censored for member in self.members(config))
        return rule.CENSORED_ENSEMBLE if censored else rule.ENSEMBLE

    @cached_property
    def validated(self) -> dict[str, list[Record]]:
        """The single candidates: the fits of each config that succeeded on every fold and seed of `validate`."""
        return self._whole("validate")

    @cached_property
    def complete(self) -> dict[str, list[Record]]:
        """The same, with the configs that were fitted on every fold only to be compared or stacked."""
        return self._whole("baselines") | self._whole("compare") | self.validated

    @cached_property
    def shortened(self) -> set[str]:
        """The configs of which a time budget cut some fit short, and their ensembles. They are compared with none."""
        cut = {record.config for record in self.records if record.shortened}
        return {config for config in self.configs if cut & set(self.members(config))}

    @cached_property
    def fold_of(self) -> dict[str, int]:
        """The fold that tests each subject."""
        data = self.search.data
        return {data.subjects[subject]: fold.index for fold in data.folds for subject in fold.test}

    def _whole(self, stage: str) -> dict[str, list[Record]]:
        by_config: dict[str, list[Record]] = {}
        for record in self.staged:
            if record.stage == stage and not record.error:
                by_config.setdefault(record.config, []).append(record)
        folds, seeds = self.search.settings.folds, self.search.settings.seeds
        return {
            config: records
            for config, records in by_config.items()
            if len(records) == folds * len(seeds)
            or (stage != "validate" and [record.seed for record in records] == [seeds[0]] * folds)
        }

    def predictions(self, config: str, fold: int, seed: int) -> Answers:
        """A candidate's answers for a fold's trials, by split."""
        answers = self.entered[config].answers(self.task, fold, lambda member: self._stored(member, fold, seed))
        return answers | {split: self.scorer.answerable(fold, split, answers[split]) for split in SPLITS}

    def tested(self, config: str, seed: int | None = None) -> np.ndarray:
        """(trials, outputs): what a candidate answered for every trial, in the fold that tests its subject."""
        data, seed = self.search.data, self.search.settings.seed if seed is None else seed
        answers = np.empty((data.trials, self.task.width))
        for fold in data.folds:
            answers[self.scorer.rows(fold.index, "test")] = self.predictions(config, fold.index, seed)["test"]
        return answers

    def chosen_answers(self, choices: pd.Series) -> np.ndarray:
        """(seeds, trials, outputs): each subject's test answers, from the candidate that `choices` names for them."""
        seeds, chosen = self.search.settings.seeds, choices[self.search.data.subjects].to_numpy()
        answers = np.empty((len(seeds), self.search.data.trials, self.task.width))
        for config in set(chosen):
            rows = (chosen == config)[self.table.subject]
            answers[:, rows] = [self.tested(config, seed)[rows] for seed in seeds]
        return answers

    def controlled(self, config: str) -> pd.Series:
        """A candidate's test scores, with the trials weighed as for the selection."""
        answers = np.array([self.tested(config, seed) for seed in self.search.settings.seeds])
        return self.scorer.reweighted(answers, self.scorer.trial_weights)

    def _stored(self, config: str, fold: int, seed: int) -> dict[str, np.ndarray]:
        if len(self.complete.get(config, ())) <= self.search.settings.folds:
            seed = self.search.settings.seed  # baselines and a stack's heads are fitted once
        if (config, fold, seed) not in self._arrays:
            arrays = self.ledger.arrays(("validate", config, fold, seed))
            self._arrays[config, fold, seed] = {name: arrays[name] for name in PREDICTIONS if name in arrays}
        return self._arrays[config, fold, seed]

    @cached_property
    def ensembles(self) -> list[str]:
        """The weighted stacks, and the plain averages whose members were all fitted on every fold."""
        stacks = {name: each for name, each in self.entered.items() if name not in self.recipes}
        return [
            name for name, each in stacks.items() if each.weights("test") or set(each.members) <= set(self.complete)
        ]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """scores.csv: every fit that succeeded, then the ensembles, in an order that does not depend on timing."""
        scored: list[tuple[str, str, int, int, Scores]] = [(*r.key, r.scores) for r in self.staged if not r.error]
        settings = self.search.settings
        for config in self.ensembles:
            for fold in range(settings.folds):
                for seed in settings.seeds:
                    scored.append(
                        ("validate", config, fold, seed, self.scorer(fold, self.predictions(config, fold, seed)))
                    )
        methods = {config: self.method(config) for config in {each[1] for each in scored}}
        rows: list[tuple[Any, ...]] = [
            (stage, config, methods[config], fold, seed, subject, split, value)
            for stage, config, fold, seed, scores in scored
            for split in SPLITS
            for subject, value in sorted(scores[split].items())
        ]
        table, scorer = pd.DataFrame(rows, columns=COLUMNS), self.scorer
        selects = table["split"] == "validation"
        if (measure := "controlled_" * scorer.controlled + scorer.measure) != "balanced_accuracy":
            table["measure"] = np.where(selects, measure, self.task.measure)
        if scorer.controlled or scorer.test_weights.nunique() > 1:
            table["weight"] = np.where(
                selects, *(table["subject"].map(w) for w in (scorer.weights, scorer.test_weights))
            )
        return table if scorer.margin is None else table.assign(margin=scorer.margin)

    @cached_property
    def latency(self) -> dict[str, Any]:
        """Each candidate's `predict_ms`, and those that are `barred` from winning, if the search measured that."""
        return dict(self.ledger.finding("latency", "") or {"predict_ms": {}, "barred": []})

    @cached_property
    def complete_scores(self) -> pd.DataFrame:
        """The rows of the `complete` configs and the ensembles, without the stage."""
        return self._scores_of(self.complete)

    @cached_property
    def listed_scores(self) -> pd.DataFrame:
        """The same for the leaderboard, which also has what an exploring stage fitted on every fold."""
        return self._scores_of({config: fits for stage in STAGES for config, fits in self._whole(stage).items()})

    def _scores_of(self, fits: dict[str, list[Record]]) -> pd.DataFrame:
        stages = {config: records[0].stage for config, records in fits.items()} | dict.fromkeys(
            self.ensembles, "validate"
        )
        return self.scores[self.scores["stage"] == self.scores["config"].map(stages)].drop(columns="stage")

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """The rows of `scores` that the selection is made from. Empty until one config is validated."""
        names = {*self.validated, *self.ensembles} - set(self.latency["barred"])
        return self.scores[(self.scores["stage"] == "validate") & self.scores["config"].isin(names)]

    @cached_property
    def selected(self) -> str | None:
        return None if self.candidates.empty else str(rule.select(self.candidates, self.quantile)["config"][0])

    @cached_property
    def choices(self) -> pd.Series:
        """For each subject, the candidate that is selected without them."""
        return rule.choices_without_each(self.candidates, self.quantile)

    @cached_property
    def resampled(self) -> tuple[pd.Series, float]:
        """How often each candidate wins when subjects are resampled, and the winner's optimism."""
        return rule.resample(self.candidates, self.quantile)

    @cached_property
    def estimate(self) -> dict[str, Any]:
        """The figure to expect of a new person: each subject's test score under their own choice."""
        optimism = self.resampled[1]
        scores = rule.leave_out(self.candidates, self.quantile)
        return self.scorer.describe(scores, optimism=optimism) | {"optimism": optimism}

    @cached_property
    def estimated(self) -> np.ndarray:
        """(seeds, trials, outputs): the answers on which `estimate` rests."""
        return self.chosen_answers(self.choices)

    @property
    def verdict(self) -> str:
        """Whether `estimate` is `above_chance`, `below_chance`, or `not_detectable` as either."""
        return against_chance(self.estimate, self.scorer.chance)
