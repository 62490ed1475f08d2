"""From a request and the user's trials to all that a search needs. Whatever can be refused is refused here."""

from dataclasses import dataclass, replace

from autotransfer.candidates.networks.censors.shortcut import censoring_may_help
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.request import Request
from autotransfer.search.identity import describe_search, stored_space
from autotransfer.search.plan import Plan
from autotransfer.spaces.overrides import override
from autotransfer.spaces.space import Space, built_in_spaces, load_space
from autotransfer.store.records import Search, Table
from autotransfer.trials.alignment import align
from autotransfer.trials.dataset import NO_RATE, Dataset
from autotransfer.trials.folds import Fold, hold_out
from autotransfer.trials.trials import Layout, Trials


@dataclass(frozen=True)
class Prepared:
    """`held` are the held-out subjects' trials, as they came. Nothing else here depends on them but `search`."""

    plan: Plan
    data: Dataset
    searched: Trials
    layout: Layout
    held: Trials | None
    search: Search
    shortcut: bool = False
    """Whether the subject gives the label away, so that `default` tries more censored configs."""

    @property
    def table(self) -> Table:
        return Table(self.data.target, self.data.subject, self.data.columns)


def resolve_space(request: Request, base: Space | None = None) -> Space:
    """The requested space, or else `base`, as the options change it."""
    space = override(base or load_space(request.space), request.changes)
    stage = space.budgeted_stage
    flags = {f"{stage}.trials": request.trials if getattr(space, stage) else None}
    flags |= {"epochs": request.epochs, "folds": request.folds}
    return override(space, {key: value for key, value in flags.items() if value is not None})


def prepare(trials: Trials, request: Request) -> Prepared:
    space = resolve_space(request)
    everyone = check_for_training(trials)
    searched, held = hold_out(everyone, request.holdout)
    if held is not None:
        searched = check_for_training(searched)
    seen = align(searched) if request.align else searched
    warnings = [*everyone.warnings, *seen.warnings]
    if trials.sfreq is None:
        warnings.append(NO_RATE)
    data = Dataset.of(seen, request.nuisance)
    shortcut = request.space == "default" and censoring_may_help(data.target, data.subject)
    if shortcut:
        space = resolve_space(request, _with_more_censoring(load_space(request.space)))
    plan = Plan(space, data, request.seed, request.folds, f"The space {request.space}")
    search = describe_search(request, plan, replace(everyone, warnings=tuple(dict.fromkeys(warnings))), searched, data)
    return Prepared(plan, data, searched, search.data.layout, held, search, shortcut)


def _with_more_censoring(space: Space) -> Space:
    return override(space, {f"{stage}.trials": 2 * getattr(space, stage).trials for stage in ("head_tune", "tune")})


def as_stored(prepared: Prepared, request: Request, stored: Search) -> tuple[Prepared, list[str]]:
    """Give a resumed search its stored folds and format and, if its built-in space has changed since, its stored space.

    Also returns a note of the latter. What the request itself changes still shows as a difference.
    """
    wanted, space, notes = prepared.search, prepared.plan.space, []
    if stored.data.fingerprints != wanted.data.fingerprints or stored.data.subjects != wanted.data.subjects:
        return prepared, []
    same_name = stored.settings.space_name == request.space and request.space in built_in_spaces()
    if same_name and stored.settings.space_digest != wanted.settings.space_digest:
        space = resolve_space(request, stored_space(stored))
        if space.model_dump(exclude={"format"}) != prepared.plan.space.model_dump(exclude={"format"}):
            notes.append(
                f"This search goes on with the space stored in it, which differs from today's {request.space}."
            )
    subjects = len(prepared.data.subjects)
    count = request.folds or (min(space.folds, subjects) if isinstance(space.folds, int) else subjects)
    folds: int | list[Fold] = count
    if count == stored.settings.folds:
        folds = stored.data.folds
    plan = Plan(space, prepared.data, request.seed, folds, f"The space {request.space}", stored.settings.format == 1)
    kept = {"format": stored.settings.format, "space_digest": stored.settings.space_digest}
    settings = replace(wanted.settings, space=space.as_dict(), folds=len(plan.folds), **kept)  # type: ignore[arg-type]
    return replace(prepared, plan=plan, search=replace(wanted, settings=settings)), notes
