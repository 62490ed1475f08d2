"""A search as its ledger shows it, finished or not: the score table and the choice."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from autotransfer.errors import InputError
from autotransfer.selection import rule
from autotransfer.selection.stacking import log_of
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Record, Scores
from autotransfer.store.scoring import SPLITS, Scorer

COLUMNS = ["stage", "config", "method", "fold", "seed", "subject", "split", "balanced_accuracy"]
STAGES = ("heads", "head_tune", "backbone", "tune", "compare", "validate")
PREDICTIONS = (*SPLITS, "corrupted")


def is_shortened(record: Record, config: dict[str, Any]) -> bool:
    """Whether a time budget ended the fit before its last epoch. Format 1 did not say, so its epochs are counted."""
    if "shortened" in record.metrics or "kept" in record.metrics or "epochs" not in record.metrics:
        return bool(record.metrics.get("shortened"))
    return record.metrics["epochs"] < config["epochs"] and not config["patience"]


def _order(record: Record) -> tuple[Any, ...]:
    return STAGES.index(record.stage), *record.key


class Results:
    """A snapshot of a search. It parses no config, so it opens one without the plugins that ran it.

    `records` holds each fit once. `staged` holds it again for every later stage that reused it.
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
        self._arrays: dict[tuple[str, int, int], dict[str, np.ndarray]] = {}
        self.scorer = Scorer(search)
        self.quantile: float = search.settings["space"]["select"]["quantile"]

    def members(self, config: str) -> list[str]:
        """The configs of an ensemble, or the config itself."""
        return list(self.configs[config].get("members", [config]))

    def method(self, config: str) -> str:
        content = self.configs[config]
        if "members" not in content:
            return str(content["censor"])
        plain = all(self.method(member) == rule.NO_CENSOR for member in content["members"])
        return rule.ENSEMBLE if plain else rule.CENSORED_ENSEMBLE

    @cached_property
    def validated(self) -> dict[str, list[Record]]:
        """The single candidates: the fits of each config that succeeded on every fold and seed of `validate`."""
        return self._whole("validate")

    @cached_property
    def complete(self) -> dict[str, list[Record]]:
        """The same, with the configs that were fitted on every fold only to be compared or stacked."""
        return self._whole("compare") | self.validated

    @cached_property
    def shortened(self) -> set[str]:
        """The configs of which a time budget cut some fit short, and their ensembles. They are compared with none."""
        cut = {record.config for record in self.records if is_shortened(record, self.configs[record.config])}
        return {config for config in self.configs if cut & set(self.members(config))}

    @cached_property
    def fold_of(self) -> dict[str, int]:
        """The fold that tests each subject."""
        data = self.search.data
        return {data["subjects"][subject]: fold["index"] for fold in data["folds"] for subject in fold["test"]}

    def _whole(self, stage: str) -> dict[str, list[Record]]:
        by_config: dict[str, list[Record]] = {}
        for record in self.staged:
            if record.stage == stage and not record.error:
                by_config.setdefault(record.config, []).append(record)
        needed = self.search.settings["folds"] * self.search.settings["space"]["validate"]["seeds"]
        return {config: records for config, records in by_config.items() if len(records) == needed}

    def predictions(self, config: str, fold: int, seed: int) -> dict[str, np.ndarray]:
        """A candidate's probabilities for a fold's trials, by split. A plain ensemble's are its members' mean."""
        if "weights" in self.configs[config]:
            weights = self.configs[config]["folds"][fold]
            logits = {
                split: [
                    weight * log_of(self._stored(name, fold, seed)[split]) for name, weight in weights[split].items()
                ]
                for split in SPLITS
            }
            return {split: softmax(np.sum(parts, axis=0), axis=1) for split, parts in logits.items()}
        arrays = [self._stored(member, fold, seed) for member in self.members(config)]
        return {name: np.mean([each[name] for each in arrays], axis=0) for name in arrays[0]}

    def _stored(self, config: str, fold: int, seed: int) -> dict[str, np.ndarray]:
        if config not in self.complete:
            seed = self.search.settings["seed"]  # a stack's heads are solved once
        if (config, fold, seed) not in self._arrays:
            arrays = self.ledger.arrays(("validate", config, fold, seed))
            self._arrays[config, fold, seed] = {name: arrays[name] for name in PREDICTIONS if name in arrays}
        return self._arrays[config, fold, seed]

    @cached_property
    def ensembles(self) -> list[str]:
        """The stacks, and the plain ensembles whose members are all validated."""
        return [
            config
            for config, content in self.configs.items()
            if "weights" in content or ("members" in content and set(content["members"]) <= set(self.validated))
        ]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """scores.csv: every fit that succeeded, then the ensembles, in an order that does not depend on timing."""
        scored: list[tuple[str, str, int, int, Scores]] = [(*r.key, r.scores) for r in self.staged if not r.error]
        settings = self.search.settings
        for config in self.ensembles:
            for fold in range(settings["folds"]):
                for seed in range(settings["seed"], settings["seed"] + settings["space"]["validate"]["seeds"]):
                    scored.append(
                        ("validate", config, fold, seed, self.scorer(fold, self.predictions(config, fold, seed)))
                    )
        rows: list[tuple[Any, ...]] = [
            (stage, config, self.method(config), fold, seed, subject, split, value)
            for stage, config, fold, seed, scores in scored
            for split in SPLITS
            for subject, value in sorted(scores[split].items())
        ]
        table = pd.DataFrame(rows, columns=COLUMNS)
        if self.scorer.measure != "balanced_accuracy":
            table["measure"] = np.where(table["split"] == "validation", self.scorer.measure, "balanced_accuracy")
        return table

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """The rows of `scores` that the selection is made from. Empty until one config is validated."""
        names = [*self.validated, *self.ensembles]
        return self.scores[(self.scores["stage"] == "validate") & self.scores["config"].isin(names)]

    @cached_property
    def complete_scores(self) -> pd.DataFrame:
        """The candidates' rows and those of the other `complete` configs, without the stage."""
        others = self.scores["config"].isin(set(self.complete) - set(self.validated))
        return pd.concat([self.candidates, self.scores[others & (self.scores["stage"] == "compare")]]).drop(
            columns="stage"
        )

    @cached_property
    def selected(self) -> str | None:
        return None if self.candidates.empty else str(rule.select(self.candidates, self.quantile)["config"][0])
