"""One exploring stage: rounds of proposals, each raced over more and more folds."""

import math
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from autotransfer.candidates.base import Recipe
from autotransfer.candidates.fit import Fit
from autotransfer.search.plan import Plan, StagePlan
from autotransfer.search.sampler import BACKBONE, Sampler
from autotransfer.spaces.parameters import Point
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Key, Record, Verdict
from autotransfer.store.scoring import Scorer


@dataclass(frozen=True)
class Round:
    """Fits that can run side by side, grouped by config. A time budget may skip groups unless they are `required`.

    The course goes on once every round has ended but the last `unawaited` ones, this one among them.
    """

    stage: str
    groups: list[list[Fit]]
    required: bool = False
    unawaited: int = 0


@dataclass
class Proposal:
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
    """Runs one exploring stage, with each proposal added to one of the points `bases`.

    `records` is the driver's live view of the ledger: it holds a round's results once the round has been awaited.
    A config that scores below `least_score(folds)` on the first so many folds gets no more.
    """

    def __init__(
        self,
        plan: Plan,
        stage: StagePlan,
        bases: Sequence[Point],
        records: Mapping[Key, Record],
        ledger: Ledger,
        scorer: Scorer,
        least_score: Callable[[int], float] = lambda folds: -math.inf,
    ) -> None:
        self._plan = plan
        self._stage = stage
        self._bases = bases
        self._records = records
        self._ledger = ledger
        self._scorer = scorer
        self._least_score = least_score
        self._sampler = Sampler(stage, len(bases), plan.seed, plan.inherited_points)
        self._unasked = deque(range(-(-stage.trials // stage.round)))
        self._proposals: dict[str, Proposal] = {}
        self._stalled = False

    def run(self) -> Generator[Round, None, list[Proposal]]:
        """Race until the proposals or the stage's time are used up, and rank all so far. Another call goes on.

        Lanes take turns, so that the workers have one lane's fits while another waits for its slowest.
        """
        self._stalled = False
        lanes = deque(self._lane() for _ in range(self._stage.settings.lanes))
        while lanes:
            if round_ := next(lanes[0], None):
                yield replace(round_, unawaited=len(lanes) - 1)
                lanes.rotate(-1)
            else:
                lanes.popleft()
                yield Round(self._stage.name, [])  # the turns have shifted, so every lane is awaited
        scored = [proposal for proposal in self._proposals.values() if proposal.history and not proposal.failed]
        return sorted(scored, key=lambda proposal: proposal.standing)

    def _lane(self) -> Generator[Round]:
        while self._unasked and not self._stalled:
            number, known = self._unasked.popleft(), len(self._proposals)
            proposed = [self._enter(self._bases[point.pop(BACKBONE)] | point) for point in self._sampler.ask(number)]
            fresh = list(self._proposals.values())[known:]
            yield from self._race(fresh)
            self._sampler.tell(number, [[] if proposal.failed else proposal.history for proposal in proposed])
            tried = [proposal for proposal in fresh if proposal.history or proposal.failed]
            if self._stage.name != "backbone":
                self._ledger.add_verdicts([self._verdict(proposal) for proposal in tried])
            # Out of time or, where only time would end the stage, out of new configs.
            self._stalled |= not tried and (bool(fresh) or self._stage.endless)

    def _enter(self, point: Point) -> Proposal:
        config = self._plan.recipe(self._stage.name, point)
        return self._proposals.setdefault(config.id, Proposal(config, point))

    def _race(self, running: list[Proposal]) -> Generator[Round]:
        for rung, folds in enumerate(self._stage.rungs):
            if rung:
                running = self._survivors(running, rung - 1)
            groups = [
                [self._plan.fit(self._stage.name, each.config, fold) for fold in self._plan.folds[:folds]]
                for each in running
            ]
            yield Round(self._stage.name, groups)
            for proposal, group in zip(running, groups, strict=True):
                records = [self._records[fit.key] for fit in group if fit.key in self._records]
                proposal.failed = any(record.error for record in records)
                if len(records) == len(group) and not proposal.failed:
                    scores = {name: score for record in records for name, score in record.scores["validation"].items()}
                    proposal.history.append(self._scorer.mean(scores))

    def _survivors(self, running: list[Proposal], rung: int) -> list[Proposal]:
        """Those in the top share of all that reached this rung so far, and each family's best unless it is hopeless."""
        settings = self._stage.settings
        seen = [each for each in self._proposals.values() if len(each.history) > rung and not each.failed]
        seen.sort(key=lambda each: -each.history[rung])
        safe = {each.config.id for each in seen[: math.ceil(settings.survive * len(seen))]}
        for leader in {getattr(each.config, self._stage.family): each for each in reversed(seen)}.values():
            if leader.history[rung] >= seen[0].history[rung] - 2 * settings.margin:
                safe.add(leader.config.id)
        # Looser than at the end of the stage, as a score on few folds is noisy.
        least = self._least_score(self._stage.rungs[rung]) - settings.margin
        survivors = [each for each in running if each.config.id in safe and each.history[rung] >= least]
        return sorted(survivors, key=lambda each: each.standing)

    def _verdict(self, proposal: Proposal) -> Verdict:
        complete = len(proposal.history) == len(self._stage.rungs)
        state = "failed" if proposal.failed else "complete" if complete else "pruned"
        return Verdict(proposal.config.id, proposal.point | {"_stage": self._stage.name}, state, proposal.history)
