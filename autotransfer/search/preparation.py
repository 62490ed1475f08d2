"""From a request and the user's trials to all that a search needs. Whatever can be refused is refused here."""

from dataclasses import dataclass, replace

from autotransfer.data.alignment import align
from autotransfer.data.folds import hold_out
from autotransfer.data.preparation.checks import check_for_training
from autotransfer.data.trials import Layout, Trials
from autotransfer.request import Request
from autotransfer.search.identity import describe_search
from autotransfer.search.plan import Plan
from autotransfer.spaces.overrides import override
from autotransfer.spaces.space import Space, load_space
from autotransfer.store.records import Search
from autotransfer.training.dataset import ASSUMED_SFREQ, Dataset

NO_RATE = f"The data give no sampling rate, so {ASSUMED_SFREQ:g} Hz is assumed for filters and bands. Add sfreq."


@dataclass(frozen=True)
class Prepared:
    """`held` are the held-out subjects' trials, as they came. Nothing else here depends on them but `search`."""

    plan: Plan
    data: Dataset
    layout: Layout
    held: Trials | None
    search: Search


def resolve_space(request: Request) -> Space:
    space = override(load_space(request.space), request.changes)
    flags = {"tune.trials": request.trials if space.tune else None, "epochs": request.epochs, "folds": request.folds}
    return override(space, {key: value for key, value in flags.items() if value is not None})


def prepare(trials: Trials, request: Request) -> Prepared:
    space = resolve_space(request)
    everyone = check_for_training(trials)
    searched, held = hold_out(everyone, request.holdout)
    if held is not None:
        searched = check_for_training(searched)
    seen = align(searched) if request.align else searched
    warnings = (*everyone.warnings, *seen.warnings, *[NO_RATE] * (trials.sfreq is None))
    data = Dataset.of(seen)
    plan = Plan(space, data, request.seed, request.folds, f"The space {request.space}")
    search = describe_search(request, plan, replace(everyone, warnings=tuple(dict.fromkeys(warnings))), searched, data)
    return Prepared(plan, data, searched.layout, held, search)
