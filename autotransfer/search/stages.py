"""The course of a search, as a generator of rounds of fits.

It keeps no state of its own. Resuming is running it again: rounds whose fits are in the ledger pass at once.
"""

import hashlib
from collections import Counter
from collections.abc import Generator, Mapping, Sequence

from autotransfer.search.plan import Plan
from autotransfer.search.race import Entrant, Race, Round
from autotransfer.spaces.space import Backbone
from autotransfer.store.ledger import Ledger
from autotransfer.store.records import Key, Record
from autotransfer.training.config import CENSORING, Config
from autotransfer.training.fit import Fit

MAX_NETWORKS = 10
MAX_MEMBERS = 5


def stages(plan: Plan, records: Mapping[Key, Record], ledger: Ledger, hurried: bool) -> Generator[Round]:
    """`hurried` says that a time budget may skip fits."""
    backbones = []
    if plan.backbone and plan.space.backbone:
        ranked = yield from Race(plan, plan.backbone, records, ledger).run([{}])
        backbones = passed_on(ranked, plan.space.backbone)
        if not backbones:
            return
    tuned = []
    if plan.tune:
        tuned = yield from Race(plan, plan.tune, records, ledger).run([entrant.point for entrant in backbones] or [{}])

    plain = [entrant.config for entrant in backbones]
    if not plain and not any("encoder" in entrant.point for entrant in tuned):
        plain = [plan.config()]
    best = best_of_each_method([entrant.config for entrant in tuned], plan.space.validation.top)
    # The leader without its censor, so that censoring gets no credit for what else the tune stage changed.
    twins = [_uncensored(config) for config in best if config.censored][:1]
    finalists = list({config.id: config for config in (*plain, *twins, *best)}.values())
    complete = yield from _validate(plan, finalists, records, hurried)
    if plan.space.validation.ensembles:
        for members in ensembles([c.id for c in plain if c.id in complete], [c.id for c in best if c.id in complete]):
            ledger.add_ensemble(f"ensemble-{hashlib.sha256(' '.join(members).encode()).hexdigest()[:8]}", members)


def passed_on(ranked: Sequence[Entrant], settings: Backbone) -> list[Entrant]:
    """The backbones within the margin of the best. Each encoder's best comes first: unlike errors average out."""
    if not ranked:
        return []
    rungs, score = len(ranked[0].history), ranked[0].history[-1]
    close = [e for e in ranked if len(e.history) == rungs and e.history[-1] >= score - settings.margin]
    places = _places([entrant.config.encoder for entrant in close])
    return [close[index] for index in sorted(range(len(close)), key=lambda index: places[index])][: settings.keep]


def best_of_each_method(ranked: Sequence[Config], top: int | str) -> list[Config]:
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


def _uncensored(config: Config) -> Config:
    return Config.parse({key: value for key, value in config.as_dict().items() if key not in ("censor", *CENSORING)})


def _validate(
    plan: Plan, finalists: list[Config], records: Mapping[Key, Record], hurried: bool
) -> Generator[Round, None, set[str]]:
    """Returns the configs whose every fit succeeded."""
    corrupted = plan.space.select.corrupted_weight > 0
    groups = [
        [
            Fit("validate", config, fold, plan.seed + repeat, True, not repeat and fold.index < MAX_NETWORKS, corrupted)
            for repeat in range(plan.space.validation.seeds)
            for fold in plan.folds
        ]
        for config in finalists
    ]

    def succeeded(group: list[Fit]) -> bool:
        return all(fit.key in records and not records[fit.key].error for fit in group)

    if hurried:
        for group in groups:
            yield Round("validate", [group], required=True)
            if succeeded(group):
                break
    yield Round("validate", groups)
    return {group[0].config.id for group in groups if succeeded(group)}
