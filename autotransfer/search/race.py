"""One exploring stage: rounds of proposals, each raced over more and more folds."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from autotransfer.search.plan import Plan, StagePlan
from autotransfer.search.sampler import BACKBONE, Sampler
from autotransfer.spaces.parameters import Point
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Key, Record, Verdict
from autotransfer.training.config import Config
from autotransfer.training.fit import Fit


@dataclass(frozen=True)
class Round:
    """Fits that can run side by side, grouped by config. A time budget may skip groups unless they are `required`."""

    stage: str
    groups: list[list[Fit]]
    required: bool = False


@dataclass
class Entrant:
    """`history` is the mean validation score at each rung reached: a quartile of a few subjects is mostly noise."""

    config: Config
    point: Point
    history: list[float] = field(default_factory=list)
    failed: bool = False

    @property
    def standing(self) -> tuple[int, float]:
        return -len(self.history), -self.history[-1]


class Race:
    """`records` is the driver's live view of the ledger: it holds a round's results once the round has been yielded."""

    def __init__(self, plan: Plan, stage: StagePlan, records: Mapping[Key, Record], ledger: Ledger) -> None:
        self._plan = plan
        self._stage = stage
        self._records = records
        self._ledger = ledger
        self._entrants: dict[str, Entrant] = {}

    def run(self, backbones: Sequence[Point]) -> Generator[Round, None, list[Entrant]]:
        """Returns the configs that have a score, best first."""
        sampler = Sampler(self._stage, len(backbones), self._plan.seed)
        for round_ in range(-(-self._stage.trials // self._stage.round)):
            known = len(self._entrants)
            proposed = [self._enter(backbones[point.pop(BACKBONE)] | point) for point in sampler.ask(round_)]
            fresh = list(self._entrants.values())[known:]
            yield from self._race(fresh)
            sampler.tell([[] if entrant.failed else entrant.history for entrant in proposed])
            tried = [entrant for entrant in fresh if entrant.history or entrant.failed]
            if self._stage.name == "tune":
                self._ledger.add_verdicts([self._verdict(entrant) for entrant in tried])
            if fresh and not tried:  # out of time
                break
        scored = [entrant for entrant in self._entrants.values() if entrant.history and not entrant.failed]
        return sorted(scored, key=lambda entrant: entrant.standing)

    def _enter(self, point: Point) -> Entrant:
        config = self._plan.config(point)
        return self._entrants.setdefault(config.id, Entrant(config, point))

    def _race(self, running: list[Entrant]) -> Generator[Round]:
        for rung, folds in enumerate(self._stage.rungs):
            if rung:
                running = self._survivors(running, rung - 1)
            groups = [self._fits(entrant.config, folds) for entrant in running]
            yield Round(self._stage.name, groups)
            for entrant, group in zip(running, groups, strict=True):
                records = [self._records[fit.key] for fit in group if fit.key in self._records]
                entrant.failed = any(record.error for record in records)
                if len(records) == len(group) and not entrant.failed:
                    scores = [score for record in records for score in record.scores["validation"].values()]
                    entrant.history.append(float(np.mean(scores)))

    def _fits(self, config: Config, folds: int) -> list[Fit]:
        corrupted = self._plan.space.select.corrupted_weight > 0
        return [
            Fit(self._stage.name, config, fold, self._plan.seed, corrupted=corrupted)
            for fold in self._plan.folds[:folds]
        ]

    def _survivors(self, running: list[Entrant], rung: int) -> list[Entrant]:
        """Those in the top share of all that reached this rung so far, and each family's best unless it is hopeless."""
        settings = self._stage.settings
        seen = [entrant for entrant in self._entrants.values() if len(entrant.history) > rung and not entrant.failed]
        seen.sort(key=lambda entrant: -entrant.history[rung])
        safe = {entrant.config.id for entrant in seen[: int(np.ceil(settings.survive * len(seen)))]}
        for leader in {getattr(entrant.config, self._stage.family): entrant for entrant in reversed(seen)}.values():
            if leader.history[rung] >= seen[0].history[rung] - 2 * settings.margin:
                safe.add(leader.config.id)
        survivors = [entrant for entrant in running if entrant.config.id in safe]
        return sorted(survivors, key=lambda entrant: entrant.standing)

    def _verdict(self, entrant: Entrant) -> Verdict:
        complete = len(entrant.history) == len(self._stage.rungs)
        state = "failed" if entrant.failed else "complete" if complete else "pruned"
        return Verdict(entrant.config.id, entrant.point, state, entrant.history)
