"""Time each candidate's decision and, under `--max-latency`, prune the best stack until it is quick enough.

Times depend on the machine, so they are stored, and a resumed search measures only the candidates that are new.
"""

import math
from typing import Any

from autotransfer.analysis.study import Study
from autotransfer.candidates.base import Candidate
from autotransfer.candidates.stacks.stack import Stack
from autotransfer.export.serving import decision_ms
from autotransfer.search.stacks import Stacker
from autotransfer.selection import rule
from autotransfer.store.results import Results

FINDING = "latency"
# A stack is pruned to this share of the limit if it can be: `live` takes about as long again to filter and check.
HEADROOM = 0.5


def time_candidates(study: Study) -> None:
    """Store `predict_ms` by candidate, the `limit`, and those that are `barred` from the selection."""
    results, ledger = study.results, study.results.ledger
    limit = results.search.settings.max_latency
    times: dict[str, float] = dict((ledger.finding(FINDING, "") or {}).get("predict_ms", {}))
    timer = _Timer(study, times, served=limit is not None)
    rows = [results.entered[name] for name in results.listed_scores["config"].unique()]
    unsavable = [each.id for each in rows if each.id in results.recipes and not results.recipes[each.id].savable]
    # A network that was never a finalist has lost its weights, or will.
    with_weights = {*results.complete, *results.ensembles} - set(unsavable)
    rows = [each for each in rows if each.id in with_weights or results.recipes[each.id].refits]
    new = [each for each in rows if each.id not in times]
    for each in new:
        timer(each)
    if limit and new and (pruned := _pruned(results, timer, HEADROOM * limit) or _pruned(results, timer, limit)):
        ledger.add_stack(pruned)
        rows.append(pruned)
    competing = {each.id for each in rows if each.kind == "stack" or each.id in results.validated} - set(unsavable)
    # If nothing is quick enough, the quickest is left.
    allowed = max(limit or math.inf, min((times[name] for name in competing), default=0.0))
    slow = [each.id for each in rows if times[each.id] > allowed]
    finding: dict[str, Any] = {"predict_ms": times, "limit": limit, "barred": sorted({*slow, *unsavable})}
    ledger.put_finding(FINDING, "", finding)


class _Timer:
    """Gives a candidate's milliseconds a decision as it would be saved, and keeps them in `times`."""

    def __init__(self, study: Study, times: dict[str, float], served: bool) -> None:
        self._study = study
        self._times = times
        self._served = served

    def __call__(self, candidate: Candidate) -> float:
        if candidate.id not in self._times:
            model = self._study.as_saved(candidate, self._study.folds[0])
            self._times[candidate.id] = round(decision_ms(model.committee, model.layout, self._served), 3)
        return self._times[candidate.id]


def _pruned(results: Results, timer: _Timer, limit: float) -> Stack | None:
    """The best stack, less the members with the least weight for their time. None if it is quick enough as it is."""
    scores = results.scores[results.scores["config"].isin(results.ensembles)]
    ranked = [] if scores.empty else [results.entered[name] for name in rule.select(scores, results.quantile)["config"]]
    whole = next((each for each in ranked if each.weights("test")), None)
    if whole is None or timer(whole) <= limit:
        return None
    stacker, folds = Stacker(results.search, results.table, results.ledger, results.scorer), results.search.data.folds
    solved = {(record.config, record.fold) for record in results.records if not record.error}
    weights, recipes = whole.weights("test") or {}, results.recipes
    kept = [name for name in whole.members if weights[name] and timer(recipes[name]) <= limit]
    kept.sort(key=lambda name: -weights[name] / timer(recipes[name]))
    while kept:
        heads = [[name for name in kept if recipes[name].nested and (name, fold.index) in solved] for fold in folds]
        # Members share work, so a stack is quicker than their sum, but seldom three times so.
        if all(heads) and sum(timer(recipes[name]) for name in kept) <= 3 * limit:
            stack = stacker.of_heads(heads, "stack, pruned for speed")
            if others := [recipes[name] for name in kept if not recipes[name].nested]:
                stack = stacker.with_others(stack, others, stack.title) or stack
            if stack.id != whole.id and timer(stack) <= limit:
                return stack
        kept.pop()
    return None
