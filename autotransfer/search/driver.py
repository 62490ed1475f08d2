"""Between the stages and the workers: hands out the fits that the ledger lacks, and records what comes back."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from statistics import fmean

from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.networks.loop import DivergedError
from autotransfer.errors import InputError, SearchError
from autotransfer.progress import Observer, Progress
from autotransfer.search.budget import Budget
from autotransfer.search.course import Course
from autotransfer.search.plan import Plan
from autotransfer.search.race import Round
from autotransfer.search.stacks import Stacker
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import NESTING, Record
from autotransfer.store.scoring import Scorer

HOPELESS_FAILURES = 12
FITS_BEFORE_A_FORECAST = 2


class Driver:
    """A scheduler calls `take` for work and `finish` with each result, until `exhausted`."""

    def __init__(
        self, plan: Plan, ledger: Ledger, budget: Budget, observer: Observer, on_model: Callable[[], object]
    ) -> None:
        search, table = ledger.search(), ledger.table()
        assert search is not None
        self.workers = 1
        self.exhausted = False
        self._plan = plan
        self._ledger = ledger
        self._scorer = Scorer(search, table)
        self._budget = budget
        self._observer = observer
        self._records = {record.key: record for record in ledger.records(nesting=True)}
        self._fits = Counter(record.stage for record in self._records.values())
        self._reusable = {record.key[1:]: record for record in self._records.values() if _is_reusable(record)}
        self._errors = [record.error for record in self._records.values() if record.error]
        # A baseline that works says nothing of whether the space's own configs do.
        self._outcomes = Counter(r.error for r in self._records.values() if r.stage != "baselines")
        self._records |= {record.key: record for record in ledger.reused()}
        stacker = Stacker(search, table, ledger, self._scorer)
        self._course = Course(plan, self._records, ledger, self._scorer, stacker, budget, on_model)
        self._rounds = self._course.run()
        self._round = Round("", [])
        self._round_number = 0
        self._shown_stage = next(iter(plan.fits))
        self._waiting: deque[list[Fit]] = deque()
        self._admitted: deque[Fit] = deque()
        self._running: dict[object, int] = {}
        """The number of each running fit's round, by the fit's key."""
        self._recent_seconds: deque[float] = deque(maxlen=100)
        self._advance()

    @property
    def next_is_exact(self) -> bool:
        """Whether a fit is ready to be taken, and may run in a thread of this process."""
        self._advance()
        return bool(self._admitted) and self._admitted[0].config.threaded

    def take(self) -> Fit | None:
        """None while the course waits for fits that are still running."""
        self._advance()
        if not self._admitted:
            return None
        fit = self._admitted.popleft()
        self._running[fit.key] = self._round_number
        a_config = len(self._plan.folds) * self._plan.space.validation.seeds
        return replace(fit, seconds=self._budget.fit_seconds(a_config, self.workers))

    def finish(self, fit: Fit, outcome: Outcome) -> None:
        scores = {} if outcome.error or fit.stage == NESTING else self._scorer(fit.fold.index, outcome.arrays)
        record = self._records[fit.key] = self._ledger.add_fit(fit, outcome, scores, self._budget.spent)
        if _is_reusable(record):
            self._reusable[fit.key[1:]] = record
        del self._running[fit.key]
        self._fits[fit.stage] += 1
        self._outcomes[outcome.error] += fit.stage != "baselines"
        if outcome.error:
            if outcome.error not in self._errors:
                self._observer.warn(f"A fit of {fit.config.name} failed, and the search goes on. {outcome.error}")
            self._errors.append(outcome.error)
            if self._outcomes.total() >= HOPELESS_FAILURES:
                self._stop_if_nothing_works()
        else:
            self._budget.note(fit.config, record.seconds)
            self._recent_seconds.append(record.seconds)
        self._advance()
        self._observer.update(self._progress())

    def _advance(self) -> None:
        """Admit the next config's fits, or start the next round if those that the course awaits are over."""
        while not self._admitted and not self.exhausted:
            if self._waiting:
                fits = self._waiting.popleft()
                first = not self._outcomes[None] and fits[0].stage != "baselines"
                if self._round.required or first or self._budget.allows(fits, self.workers):
                    self._admitted.extend(fits)
            elif any(number <= self._round_number - self._round.unawaited for number in self._running.values()):
                return
            else:
                self._start(next(self._rounds, None))

    def _start(self, round_: Round | None) -> None:
        if round_ is None or (round_.stage != self._round.stage and self._fits[self._round.stage]):
            self._stop_if_nothing_works()
        if round_ is None:
            self.exhausted = True
            return
        self._round, self._round_number = round_, self._round_number + 1
        self._reuse([fit for group in round_.groups for fit in group])
        for group in round_.groups:
            for fit in group:
                if fit.key in self._records and not self._records[fit.key].error:
                    self._budget.note(fit.config, self._records[fit.key].seconds)
            if missing := [fit for fit in group if fit.key not in self._records]:
                self._waiting.append(missing)
        if self._waiting and self._is_next(round_.stage):
            self._shown_stage = round_.stage
            self._recent_seconds.clear()

    def _reuse(self, fits: list[Fit]) -> None:
        """Take over the fits that an earlier stage ran, unless their weights are needed and were not kept."""
        earlier = {fit: self._reusable.get(fit.key[1:]) for fit in fits if fit.key not in self._records}
        found = {fit: record for fit, record in earlier.items() if record and _serves(record, fit)}
        if found:
            self._ledger.add_reuses(self._round.stage, found.values())
            self._records |= {fit.key: replace(record, stage=fit.stage) for fit, record in found.items()}

    def _stop_if_nothing_works(self) -> None:
        if self._outcomes.total() and not self._outcomes[None]:
            cause = str(self._outcomes.most_common(1)[0][0])
            kind = InputError if cause.startswith((DivergedError.__name__, InputError.__name__)) else SearchError
            raise kind(f"Every one of the first {self._outcomes.total()} fits failed, so the search stopped. {cause}")

    def _is_next(self, stage: str) -> bool:
        """Whether the progress moves on to a stage. Finalists are fitted after every stage, and count as its part."""
        *exploring, last = self._plan.fits
        if stage == last:
            return exploring[-1:] == [self._shown_stage] and not (self._plan.tune and self._plan.tune.endless)
        return stage in exploring and stage != self._shown_stage

    def _progress(self) -> Progress:
        planned, total, failed = self._plan.fits, self._fits.total(), len(self._errors)
        left = len(self._admitted) + len(self._running) + sum(map(len, self._waiting))
        stages = tuple(planned)
        if self._shown_stage != stages[-1] and not self.exhausted:
            coming = stages[stages.index(self._shown_stage) :]
            left = max(left, sum(max(0, planned[name] - self._fits[name]) for name in coming))
        seconds, remaining = None, max(0.0, self._budget.limit - self._budget.spent)
        if len(self._recent_seconds) >= FITS_BEFORE_A_FORECAST:
            seconds = min(left * fmean(self._recent_seconds) / self.workers, remaining)
        if self._plan.tune and self._plan.tune.endless:
            seconds = remaining
        return Progress(self._shown_stage, total - failed, failed, total + left, self._course.best, seconds, stages)


def _is_reusable(record: Record) -> bool:
    return bool(record.error) or record.has_arrays


def _serves(record: Record, fit: Fit) -> bool:
    """Whether an earlier stage's record has all that this fit is asked for."""
    needs_weights = fit.kept and not fit.config.refits and fit.config.savable
    return bool(record.error) or record.has_weights or not needs_weights
