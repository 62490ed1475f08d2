"""A search as its ledger shows it, finished or not: the score table and the choice."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.errors import InputError
from autotransfer.evaluation import selection
from autotransfer.findings.scoring import SPLITS, Scorer
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Record, Scores

COLUMNS = ["stage", "config", "method", "fold", "seed", "subject", "split", "balanced_accuracy"]
STAGES = ("backbone", "tune", "validate")
PREDICTIONS = (*SPLITS, "corrupted")


class Results:
    """A snapshot. It parses no config, so it opens a search without the plugins that ran it."""

    def __init__(self, ledger: Ledger) -> None:
        search = ledger.search()
        if search is None:
            raise InputError(f"The ledger {ledger.database.name} does not hold this search. Run the search first.")
        self.ledger = ledger
        self.search = search
        self.records = sorted(ledger.records(), key=lambda record: (STAGES.index(record.stage), *record.key))
        self.configs = ledger.configs()
        self.scorer = Scorer(search)
        self.quantile: float = search.settings["space"]["select"]["quantile"]

    def members(self, config: str) -> list[str]:
        """The configs of an ensemble, or the config itself."""
        return list(self.configs[config].get("members", [config]))

    def method(self, config: str) -> str:
        content = self.configs[config]
        if "members" not in content:
            return str(content["censor"])
        plain = all(self.method(member) == selection.NO_CENSOR for member in content["members"])
        return selection.ENSEMBLE if plain else selection.CENSORED_ENSEMBLE

    @cached_property
    def validated(self) -> dict[str, list[Record]]:
        """The fits of each config that succeeded on every fold and seed of the validate stage."""
        by_config: dict[str, list[Record]] = {}
        for record in self.records:
            if record.stage == "validate" and not record.error:
                by_config.setdefault(record.config, []).append(record)
        needed = self.search.settings["folds"] * self.search.settings["space"]["validate"]["seeds"]
        return {config: records for config, records in by_config.items() if len(records) == needed}

    def predictions(self, config: str, fold: int, seed: int) -> dict[str, np.ndarray]:
        """A candidate's probabilities for a fold's trials, by split. An ensemble's are its members' mean."""
        arrays = [self.ledger.arrays(("validate", member, fold, seed)) for member in self.members(config)]
        return {name: np.mean([each[name] for each in arrays], axis=0) for name in PREDICTIONS if name in arrays[0]}

    @cached_property
    def scores(self) -> pd.DataFrame:
        """scores.csv: every fit that succeeded, then the ensembles, in an order that does not depend on timing."""
        scored: list[tuple[str, str, int, int, Scores]] = [(*r.key, r.scores) for r in self.records if not r.error]
        for config, content in self.configs.items():
            if "members" in content:
                for record in self.validated[content["members"][0]]:
                    scores = self.scorer(record.fold, self.predictions(config, record.fold, record.seed))
                    scored.append(("validate", config, record.fold, record.seed, scores))
        rows: list[tuple[Any, ...]] = [
            (stage, config, self.method(config), fold, seed, subject, split, value)
            for stage, config, fold, seed, scores in scored
            for split in SPLITS
            for subject, value in sorted(scores[split].items())
        ]
        return pd.DataFrame(rows, columns=COLUMNS)

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """The rows of `scores` that the selection is made from. Empty until one config is validated."""
        complete = [config for config in self.configs if set(self.members(config)) <= set(self.validated)]
        return self.scores[(self.scores["stage"] == "validate") & self.scores["config"].isin(complete)]

    @cached_property
    def selected(self) -> str | None:
        return None if self.candidates.empty else str(selection.select(self.candidates, self.quantile)["config"][0])
