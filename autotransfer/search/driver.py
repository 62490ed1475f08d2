"""Between the stages and the workers: hands out the fits that the ledger lacks, and records what comes back."""

from collections import Counter, deque
from dataclasses import replace
from statistics import fmean

from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.networks.loop import DivergedError
from autotransfer.errors import InputError, SearchError
from autotransfer.progress import Observer, Progress
from autotransfer.search.budget import Budget
from autotransfer.search.plan import Plan
from autotransfer.search.race import Round
from autotransfer.search.stages import stages
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Record
from autotransfer.store.scoring import Scorer

HOPELESS_FAILURES = 12
FITS_BEFORE_A_FORECAST = 2


class Driver:
    """A scheduler calls `take` for work and `finish` with each result, until `exhausted`."""

    def __init__(self, plan: Plan, ledger: Ledger, scorer: Scorer, budget: Budget, observer: Observer) -> None:
        self.workers = 1
        self.exhausted = False
        self._plan = plan
        self._ledger = ledger
        self._scorer = scorer
        self._budget = budget
        self._observer = observer
        self._records = {record.key: record for record in ledger.records()}
        self._fits = Counter(record.stage for record in self._records.values())
        self._reusable = {record.key[1:]: record for record in self._records.values() if _is_reusable(record)}
        self._errors = [record.error for record in self._records.values() if record.error]
        self._records |= {record.key: record for record in ledger.reused()}
        self._rounds = stages(plan, self._records, ledger, scorer, time_limited=budget.limit < float("inf"))
        self._round = Round("", [])
        self._waiting: deque[list[Fit]] = deque()
        self._admitted: deque[Fit] = deque()
        self._running = 0
        self._group_of: dict[str, list[Fit]] = {}
        self._best: dict[str, float] = {}
        self._recent_seconds: deque[float] = deque(maxlen=100)
        self._advance()

    @property
    def next_is_exact(self) -> bool:
        """Whether a fit is ready to be taken, and is an exact head's."""
        self._advance()
        return bool(self._admitted) and self._admitted[0].config.threaded

    def take(self) -> Fit | None:
        """None while the round's last fits are still running."""
        self._advance()
        if not self._admitted:
            return None
        self._running += 1
        a_config = len(self._plan.folds) * self._plan.space.validation.seeds
        return replace(self._admitted.popleft(), seconds=self._budget.fit_seconds(a_config, self.workers))

    def finish(self, fit: Fit, outcome: Outcome) -> None:
        scores = {} if outcome.error else self._scorer(fit.fold.index, outcome.arrays)
        record = self._records[fit.key] = self._ledger.add_fit(fit, outcome, scores, self._budget.spent)
        if _is_reusable(record):
            self._reusable[fit.key[1:]] = record
        self._running -= 1
        self._fits[fit.stage] += 1
        if outcome.error:
            if outcome.error not in self._errors:
                self._observer.warn(f"A fit of {fit.config.id} failed, and the search goes on. {outcome.error}")
            self._errors.append(outcome.error)
            if len(self._errors) >= HOPELESS_FAILURES:
                self._stop_if_nothing_works()
        else:
            self._note(fit, record)
        self._advance()
        self._observer.update(self._progress())

    def _advance(self) -> None:
        """Admit the next config's fits, or start the next round if this one is over."""
        while not self._admitted and not self.exhausted:
            if self._waiting:
                fits = self._waiting.popleft()
                if self._round.required or not self._any_success or self._budget.allows(fits, self.workers):
                    self._admitted.extend(fits)
            elif self._running:
                return
            else:
                self._start(next(self._rounds, None))

    def _start(self, round_: Round | None) -> None:
        if round_ is None or (round_.stage != self._round.stage and self._fits[self._round.stage]):
            self._stop_if_nothing_works()
        if round_ is None:
            self.exhausted = True
            return
        if self._recent_seconds and round_.stage == "backbone" != self._round.stage:
            self._recent_seconds.clear()  # those were exact heads
        self._round = round_
        self._group_of = {group[0].config.id: group for group in round_.groups}
        self._reuse([fit for group in round_.groups for fit in group])
        for group in round_.groups:
            for fit in group:
                if fit.key in self._records and not self._records[fit.key].error:
                    self._budget.note(fit.config, self._records[fit.key].seconds)
            if missing := [fit for fit in group if fit.key not in self._records]:
                self._waiting.append(missing)

    def _reuse(self, fits: list[Fit]) -> None:
        """Take over the fits that an earlier stage ran, unless their weights are needed and were too large to keep."""
        earlier = {fit: self._reusable.get(fit.key[1:]) for fit in fits if fit.key not in self._records}
        found = {
            fit: record for fit, record in earlier.items() if record and (not fit.kept or record.metrics.get("kept", 1))
        }
        if found:
            self._ledger.add_reuses(self._round.stage, found.values())
            self._records |= {fit.key: replace(record, stage=fit.stage) for fit, record in found.items()}

    @property
    def _any_success(self) -> bool:
        return len(self._errors) < self._fits.total()

    def _stop_if_nothing_works(self) -> None:
        if self._errors and not self._any_success:
            cause = Counter(self._errors).most_common(1)[0][0]
            kind = InputError if cause.startswith((DivergedError.__name__, InputError.__name__)) else SearchError
            raise kind(f"Every one of the first {len(self._errors)} fits failed, so the search stopped. {cause}")

    def _note(self, fit: Fit, record: Record) -> None:
        self._budget.note(fit.config, record.seconds)
        self._recent_seconds.append(record.seconds)
        siblings = [self._records.get(other.key) for other in self._group_of[fit.config.id]]
        if all(sibling and not sibling.error for sibling in siblings):
            mean = fmean(score for s in siblings if s for score in s.scores["validation"].values())
            self._best[fit.stage] = max(mean, self._best.get(fit.stage, 0.0))

    def _progress(self) -> Progress:
        stage, planned = self._round.stage, self._plan.fits
        left = len(self._admitted) + self._running + sum(map(len, self._waiting))
        if stage != "validate" and not self.exhausted:
            # The compare stage comes back after each exploring stage, so it is never behind.
            coming = [name for name in planned if name in (stage, "compare") or not self._fits[name]]
            left = max(left, sum(max(0, planned[name] - self._fits[name]) for name in coming))
        seconds = None
        if len(self._recent_seconds) >= FITS_BEFORE_A_FORECAST:
            seconds = left * fmean(self._recent_seconds) / self.workers
            seconds = max(0.0, min(seconds, self._budget.limit - self._budget.spent))
        failed = len(self._errors)
        total = self._fits.total()
        return Progress(stage, total - failed, failed, total + left, self._best.get(stage), seconds)


def _is_reusable(record: Record) -> bool:
    return bool(record.error) or record.has_arrays
