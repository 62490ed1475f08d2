"""The course of a search, as a generator of rounds of fits.

It keeps no state of its own. Resuming is running it again: rounds whose fits are in the ledger pass at once.
"""

from collections import Counter
from collections.abc import Generator, Mapping, Sequence

from autotransfer.candidates.base import Recipe
from autotransfer.candidates.fit import Fit
from autotransfer.candidates.stacks.stack import Average
from autotransfer.search.plan import Plan
from autotransfer.search.race import Candidate, Race, Round
from autotransfer.search.stacked_stages import StackedSearch
from autotransfer.spaces.space import Backbone
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Key, Record
from autotransfer.store.scoring import Scorer

MAX_MEMBERS = 5


def stages(
    plan: Plan, records: Mapping[Key, Record], ledger: Ledger, scorer: Scorer, time_limited: bool
) -> Generator[Round]:
    """The rounds of the whole search. `time_limited` says that a time budget may skip fits."""
    if plan.heads:
        return StackedSearch(plan, records, ledger, scorer).run(plan.heads)
    return _network_stages(plan, records, ledger, time_limited)


def _network_stages(plan: Plan, records: Mapping[Key, Record], ledger: Ledger, time_limited: bool) -> Generator[Round]:
    backbones = []
    if plan.backbone and plan.space.backbone:
        ranked = yield from Race(plan, plan.backbone, records, ledger).run([{}])
        backbones = passed_on(ranked, plan.space.backbone)
        if not backbones:
            return
    tuned = []
    if plan.tune:
        tuned = yield from Race(plan, plan.tune, records, ledger).run(
            [candidate.point for candidate in backbones] or [{}]
        )

    plain = [candidate.config for candidate in backbones]
    if not plain and not any("encoder" in candidate.point for candidate in tuned):
        plain = [plan.config()]
    best = best_of_each_method([candidate.config for candidate in tuned], plan.space.validation.top)
    # The leader without its censor, so that censoring gets no credit for what else the tune stage changed.
    twins = [config.twin() for config in best if config.censored]
    if plan.space.validation.top != "all":
        twins = twins[:1]
    finalists = list({config.id: config for config in (*plain, *twins, *best)}.values())
    complete = yield from _validate(plan, finalists, records, time_limited)
    if plan.space.validation.ensembles:
        for members in ensembles([c.id for c in plain if c.id in complete], [c.id for c in best if c.id in complete]):
            ledger.add_stack(Average(tuple(members)))


def passed_on(ranked: Sequence[Candidate], settings: Backbone) -> list[Candidate]:
    """The backbones within the margin of the best. Each encoder's best comes first: unlike errors average out."""
    if not ranked:
        return []
    rungs, score = len(ranked[0].history), ranked[0].history[-1]
    close = [e for e in ranked if len(e.history) == rungs and e.history[-1] >= score - settings.margin]
    places = _places([candidate.config.family for candidate in close])
    return [close[index] for index in sorted(range(len(close)), key=lambda index: places[index])][: settings.keep]


def best_of_each_method(ranked: Sequence[Recipe], top: int | str) -> list[Recipe]:
    places = _places([config.censor for config in ranked])
    return [config for config, place in zip(ranked, places, strict=True) if isinstance(top, str) or place <= top]


def ensembles(backbones: list[str], tuned: list[str]) -> list[list[str]]:
    """Members are chosen by the earlier stages' ranks alone, so the leave-out estimate covers the choice among them."""
    candidates = [backbones[:2], backbones[:3], backbones[:MAX_MEMBERS], tuned[:MAX_MEMBERS]]
    return [list(members) for members in dict.fromkeys(tuple(sorted(c)) for c in candidates) if len(members) > 1]


def _places(families: Sequence[str]) -> list[int]:
    """Each item's place within its family, from 1."""
    seen: Counter[str] = Counter()
    places = []
    for family in families:
        seen[family] += 1
        places.append(seen[family])
    return places


def _validate(
    plan: Plan, finalists: list[Recipe], records: Mapping[Key, Record], time_limited: bool
) -> Generator[Round, None, set[str]]:
    """Returns the configs whose every fit succeeded."""
    groups = [plan.on_every_fold("validate", config) for config in finalists]

    def succeeded(group: list[Fit]) -> bool:
        return all(fit.key in records and not records[fit.key].error for fit in group)

    if time_limited:
        for group in groups:
            yield Round("validate", [group], required=True)
            if succeeded(group):
                break
    yield Round("validate", groups)
    return {group[0].config.id for group in groups if succeeded(group)}
