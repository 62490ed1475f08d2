"""One exploring stage: rounds of proposals, each raced over more and more folds."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from autotransfer.candidates.base import Recipe
from autotransfer.candidates.fit import Fit
from autotransfer.search.plan import Plan, StagePlan
from autotransfer.search.sampler import BACKBONE, Sampler
from autotransfer.spaces.parameters import Point
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Key, Record, Verdict


@dataclass(frozen=True)
class Round:
    """Fits that can run side by side, grouped by config. A time budget may skip groups unless they are `required`."""

    stage: str
    groups: list[list[Fit]]
    required: bool = False


@dataclass
class Candidate:
    """A config that a stage tries, with its mean validation score at each rung that it reached.

    It is the mean, because a quartile of a few subjects is mostly noise.
    """

    config: Recipe
    point: Point
    history: list[float] = field(default_factory=list)
    failed: bool = False

    @property
    def standing(self) -> tuple[int, float]:
        return -len(self.history), -self.history[-1]


class Race:
    """Runs one exploring stage.

    `records` is the driver's live view of the ledger: it holds a round's results once the round has been yielded.
    A config that scores below `least_score(folds)` on the first so many folds gets no more.
    """

    def __init__(
        self,
        plan: Plan,
        stage: StagePlan,
        records: Mapping[Key, Record],
        ledger: Ledger,
        least_score: Callable[[int], float] = lambda folds: 0.0,
    ) -> None:
        self._least_score = least_score
        self._plan = plan
        self._stage = stage
        self._records = records
        self._ledger = ledger
        self._candidates: dict[str, Candidate] = {}

    def run(self, backbones: Sequence[Point]) -> Generator[Round, None, list[Candidate]]:
        """Returns the configs that have a score, best first."""
        sampler = Sampler(self._stage, len(backbones), self._plan.seed)
        for round_ in range(-(-self._stage.trials // self._stage.round)):
            known = len(self._candidates)
            proposed = [self._enter(backbones[point.pop(BACKBONE)] | point) for point in sampler.ask(round_)]
            fresh = list(self._candidates.values())[known:]
            yield from self._race(fresh)
            sampler.tell([[] if candidate.failed else candidate.history for candidate in proposed])
            tried = [candidate for candidate in fresh if candidate.history or candidate.failed]
            if self._stage.name in ("tune", "head_tune"):
                self._ledger.add_verdicts([self._verdict(candidate) for candidate in tried])
            if fresh and not tried:  # out of time
                break
        scored = [candidate for candidate in self._candidates.values() if candidate.history and not candidate.failed]
        return sorted(scored, key=lambda candidate: candidate.standing)

    def _enter(self, point: Point) -> Candidate:
        config = self._plan.head(point) if self._stage.name == "head_tune" else self._plan.config(point)
        return self._candidates.setdefault(config.id, Candidate(config, point))

    def _race(self, running: list[Candidate]) -> Generator[Round]:
        for rung, folds in enumerate(self._stage.rungs):
            if rung:
                running = self._survivors(running, rung - 1)
            groups = [self._fits(candidate.config, folds) for candidate in running]
            yield Round(self._stage.name, groups)
            for candidate, group in zip(running, groups, strict=True):
                records = [self._records[fit.key] for fit in group if fit.key in self._records]
                candidate.failed = any(record.error for record in records)
                if len(records) == len(group) and not candidate.failed:
                    scores = [score for record in records for score in record.scores["validation"].values()]
                    candidate.history.append(float(np.mean(scores)))

    def _fits(self, config: Recipe, folds: int) -> list[Fit]:
        return [self._plan.fit(self._stage.name, config, fold) for fold in self._plan.folds[:folds]]

    def _survivors(self, running: list[Candidate], rung: int) -> list[Candidate]:
        """Those in the top share of all that reached this rung so far, and each family's best unless it is hopeless."""
        settings = self._stage.settings
        seen = [
            candidate
            for candidate in self._candidates.values()
            if len(candidate.history) > rung and not candidate.failed
        ]
        seen.sort(key=lambda candidate: -candidate.history[rung])
        safe = {candidate.config.id for candidate in seen[: int(np.ceil(settings.survive * len(seen)))]}
        for leader in {
            getattr(candidate.config, self._stage.family): candidate for candidate in reversed(seen)
        }.values():
            if leader.history[rung] >= seen[0].history[rung] - 2 * settings.margin:
                safe.add(leader.config.id)
        # Looser than at the end of the stage, as a score on few folds is noisy.
        least = self._least_score(self._stage.rungs[rung]) - settings.margin
        survivors = [
            candidate for candidate in running if candidate.config.id in safe and candidate.history[rung] >= least
        ]
        return sorted(survivors, key=lambda candidate: candidate.standing)

    def _verdict(self, candidate: Candidate) -> Verdict:
        complete = len(candidate.history) == len(self._stage.rungs)
        state = "failed" if candidate.failed else "complete" if complete else "pruned"
        return Verdict(candidate.config.id, candidate.point, state, candidate.history)
