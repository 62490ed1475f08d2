"""Like-for-like tables from a search's results, shared by the summary and the report."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.candidates.base import twins_of
from autotransfer.selection import rule
from autotransfer.store.records import Record
from autotransfer.store.results import Results

# The paper's protocol validates each method's best three, which is a choice and not yet a sweep.
SWEPT_STRENGTHS = 4
SWEEP = ["config", "method", "mode", "projection", "strength", "twin", "gain"]


class Comparisons:
    """A twin is a censored config without its censor. A single config is one that is not an ensemble."""

    def __init__(self, results: Results) -> None:
        self.results = results
        singles = {config: results.configs[config] for config in results.recipes}
        self.censored = {config: content for config, content in singles.items() if results.recipes[config].censored}
        self.twins = twins_of(singles)
        self.fair_twins = {
            config: twin for config, twin in self.twins.items() if not {config, twin} & results.shortened
        }
        """The pairs of which both sides were trained in full."""

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """The candidates, best first."""
        return rule.select(self.results.candidates, self.results.quantile)

    @cached_property
    def singles(self) -> list[str]:
        """The single configs that were fitted on every fold, best first."""
        ranked = rule.select(self.results.complete_scores, self.results.quantile)["config"]
        return [config for config in ranked if config in self.results.complete]

    @cached_property
    def test(self) -> pd.DataFrame:
        """Candidates and `singles` × subjects."""
        return rule.subject_scores(self.results.complete_scores, "test")

    @cached_property
    def judged(self) -> pd.DataFrame:
        """The scores on which censoring is judged. Under `--nuisance`, the twins' test scores are controlled too."""
        scores, scorer = self.results.complete_scores, self.results.scorer
        if not scorer.controlled:
            return scores
        scores = scores[scores["config"].isin({*self.fair_twins, *self.fair_twins.values()})].copy()
        scores["weight"] = scores["subject"].map(scorer.weights)
        for config, rows in scores[scores["split"] == "test"].groupby("config"):
            scores.loc[rows.index, "balanced_accuracy"] = rows["subject"].map(self.results.controlled(str(config)))
        return scores

    @cached_property
    def ratios(self) -> pd.DataFrame:
        """`singles` × subjects: the test score over the training score of the fit that gave it."""
        rows = [
            (config, subject, score / record.metrics["train_accuracy"])
            for config in self.singles
            for record in self.results.complete[config]
            for subject, score in record.scores["test"].items()
            if record.metrics.get("train_accuracy", 0) > 0
        ]
        table = pd.DataFrame(rows, columns=["config", "subject", "ratio"])
        return table.groupby(["config", "subject"])["ratio"].mean().unstack().reindex(self.singles)

    def leave_out(self, *methods: str) -> pd.Series | None:
        """Each subject's test score had only these methods competed, or None if none of them is a candidate."""
        scores = self.results.candidates[self.results.candidates["method"].isin(methods)]
        return rule.leave_out(scores, self.results.quantile) if len(scores) else None

    def at_best_strength(self, table: pd.DataFrame) -> dict[str, pd.Series]:
        """By method: each subject's mean in `table` over the best candidate of each mode and projection.

        All of them have one twin, which stands for no censor: the one that was tried with the most methods.
        """
        families: dict[str, dict[str, dict[Any, str]]] = defaultdict(lambda: defaultdict(dict))
        for config in self.singles:
            content, twin = self.results.configs[config], self.fair_twins.get(config)
            if twin:
                families[twin][content["censor"]].setdefault((content.get("mode"), content.get("projection")), config)
        if not families:
            return {}
        twin = max(families, key=lambda twin: len(families[twin]))
        best = families[twin] | ({rule.NO_CENSOR: {None: twin}} if twin in table.index else {})
        means = {method: table.loc[list(configs.values())].mean().dropna() for method, configs in best.items()}
        return {method: values for method, values in means.items() if len(values)}

    def first_rung(self, stage: str) -> dict[str, list[Record]]:
        """An exploring stage's fits on the folds that all its configs are given, before any is dropped."""
        settings = self.results.search.settings
        if not settings.space.get(stage):
            return {}
        folds = min(*settings.space[stage]["folds"], settings.folds)
        fits = defaultdict(list)
        for record in self.results.staged:
            if record.stage == stage and record.fold < folds and not record.error:
                fits[record.config].append(record)
        return {config: records for config, records in fits.items() if len(records) == folds}

    @cached_property
    def sweep_stage(self) -> str:
        strengths = defaultdict(set)
        for config, content in self.censored.items():
            if config in self.results.validated:
                strengths[content["censor"], content.get("mode")].add(content.get("strength"))
        return "validate" if any(len(values) >= SWEPT_STRENGTHS for values in strengths.values()) else "tune"

    @cached_property
    def sweep(self) -> pd.DataFrame:
        """Each censored config's mean `gain` in test score over its twin, on the same folds and seeds."""
        fits = self.results.validated
        if self.sweep_stage != "validate":
            fits = self.first_rung("head_tune") | self.first_rung("tune")
        # A fit is the same in whichever stage it ran.
        scores = {record.key[1:]: record.scores["test"] for record in self.results.records if not record.error}
        rows, weights = [], self.results.scorer.test_weights.to_dict()
        for config, records in fits.items():
            twin = self.fair_twins.get(config, "")
            swept = "strength" in self.results.configs[config]
            if swept and all((twin, record.fold, record.seed) in scores for record in records):
                gains = [
                    (score - scores[twin, record.fold, record.seed][subject], weights[subject])
                    for record in records
                    for subject, score in record.scores["test"].items()
                ]
                gain, weight = np.transpose(gains)
                settings = [
                    self.censored[config].get(key, False) for key in ("censor", "mode", "projection", "strength")
                ]
                rows.append((config, *settings, twin, float(np.average(gain, weights=weight))))
        return pd.DataFrame(rows, columns=SWEEP)
