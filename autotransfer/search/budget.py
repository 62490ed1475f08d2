"""The clock of a search, what fits are expected to cost, and which of them a time budget still allows."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence

from autotransfer.candidates.base import Recipe
from autotransfer.candidates.fit import Fit

# Kept back for the model, its ways of use and the report: a share of the budget, within these seconds.
CLOSING_SHARE, CLOSING_SECONDS = 0.08, (6.0, 180.0)
# Of the time that is left when a stage starts.
SHARES = {
    "heads": 0.7,
    "head_tune": 0.2,
    "baselines": 0.5,
    "backbone": 0.4,
    "tune": 0.35,
    "compare": 0.9,
    "validate": 0.85,
    "nesting": 1.0,
}
# However slow a fit is, its epochs are cut so that this many configs could be validated.
CONFIGS_IN_BUDGET = 4
CENSORING_COST = 2.0


class Budget:
    """`spent` is the time of the search's earlier runs, and `started` this one's start on the monotonic clock."""

    def __init__(self, limit: float | None, spent: float, started: float) -> None:
        self.limit = limit or math.inf
        self._closing = min(max(CLOSING_SHARE * self.limit, CLOSING_SECONDS[0]), CLOSING_SECONDS[1])
        self._origin = started - spent
        self._reserves: dict[str, float] = {}
        self._seconds: dict[object, list[float]] = defaultdict(lambda: [0.0, 0])

    @property
    def spent(self) -> float:
        return time.monotonic() - self._origin

    def renew(self) -> None:
        """Give every stage its share of the time that is left now."""
        self._reserves.clear()

    def note(self, config: Recipe, seconds: float) -> None:
        for kind in (config.id, (config.kind, config.family, config.censored)):
            self._seconds[kind][0] += seconds
            self._seconds[kind][1] += 1

    def cost(self, config: Recipe) -> float:
        """Seconds a fit, from the most alike fits so far; 0 where there are none."""
        guesses = (
            (config.id, 1.0),
            ((config.kind, config.family, config.censored), 1.0),
            ((config.kind, config.family, False), CENSORING_COST),
        )
        for kind, factor in guesses:
            if kind in self._seconds:
                total, count = self._seconds[kind]
                return factor * total / count
        return 0.0

    def allows(self, fits: Sequence[Fit], workers: int) -> bool:
        """Whether one config's fits would end within their stage's share."""
        if self.limit == math.inf:
            return True
        left = self.limit - self._closing - self.spent
        reserve = self._reserves.setdefault(fits[0].stage, max(0.0, left) * (1 - SHARES[fits[0].stage]))
        return left - reserve > math.ceil(len(fits) / workers) * self.cost(fits[0].config)

    def fit_seconds(self, fits_a_config: int, workers: int) -> float:
        return self.limit / (CONFIGS_IN_BUDGET * math.ceil(fits_a_config / workers))
