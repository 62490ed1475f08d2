"""From a request and the user's trials to all that a search needs. Whatever can be refused is refused here."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from autotransfer.analysis.decisions.question import check_choices
from autotransfer.candidates.estimators.own import own_for
from autotransfer.candidates.networks.censors.shortcut import censoring_may_help
from autotransfer.errors import InputError, nearest
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.request import Request
from autotransfer.search import warm_start
from autotransfer.search.identity import (
    as_meant_by,
    describe_data,
    describe_settings,
    is_same_data,
    new_search,
    space_digest,
    stored_space,
)
from autotransfer.search.plan import Plan
from autotransfer.spaces.overrides import override
from autotransfer.spaces.space import Space, built_in_spaces, load_space
from autotransfer.store.folder import RunFolder
from autotransfer.store.records import Search, Settings, Table
from autotransfer.trials.alignment import align
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import hold_out
from autotransfer.trials.trials import Layout, Trials


@dataclass(frozen=True)
class Prepared:
    """`held` are the held-out subjects' trials, as they came. Nothing else here depends on them but `search`."""

    plan: Plan
    data: Dataset
    searched: Trials
    held: Trials | None
    search: Search
    notes: tuple[str, ...] = ()
    """What to say before the search starts."""

    @property
    def layout(self) -> Layout:
        return self.search.data.layout

    @property
    def table(self) -> Table:
        return Table(self.data.target, self.data.subject, self.data.columns)


def resolve_space(request: Request, base: Space | None = None, shortcut: bool = False) -> Space:
    """The requested space, or else `base`, as the options change it.

    With `shortcut`, something gives the label away, and each stage that has `shortcut_trials` tries that many configs.
    """
    space = override(base or load_space(request.space), request.changes)
    budgeted = space.budgeted_stage
    flags = {f"{budgeted}.trials": request.trials if getattr(space, budgeted) else None}
    flags |= {"epochs": request.epochs, "folds": request.folds}
    space = override(space, {key: value for key, value in flags.items() if value is not None})
    for name in ("head_tune", "backbone", "tune"):
        if (stage := getattr(space, name)) and stage.shortcut_trials is not None:
            settled = {"trials": stage.shortcut_trials if shortcut else stage.trials, "shortcut_trials": None}
            space = space.model_copy(update={name: stage.model_copy(update=settled)})
    return space


def reading_for(request: Request, reading: dict[str, Any]) -> dict[str, Any]:
    """The reading options with what the search needs: its columns, and an earlier release's filter if that began it."""
    named = request.columns
    stored = RunFolder(request.out).search(request.services.storage)
    earlier = {"limit": False} if stored and not stored.settings.conventions.limits_band else {}
    return reading | earlier | ({"columns": [*(reading.get("columns") or ()), *named]} if named else {})


def seen_by_fits(everyone: Trials, asked: Request | Settings) -> tuple[Trials, Trials | None, Dataset]:
    """The searched trials, the held-out ones, and the former as the fits see them."""
    searched, held = hold_out(everyone, asked.holdout)
    if held is not None:
        searched = check_for_training(searched)
    seen = align(searched) if asked.align else searched
    data = Dataset.of(seen, tuple(asked.nuisance), asked.split_by)
    return searched, held, replace(data, warnings=(*seen.warnings, *data.warnings))


def prepare(trials: Trials, request: Request, stored: Search | None = None) -> Prepared:
    """`stored` is the search that the folder holds. If it has the same trials, it goes on as it began."""
    everyone = check_for_training(trials)
    _check_request(request, everyone)
    searched, held, data = seen_by_fits(everyone, request)
    description = describe_data(request, everyone, searched, data)
    stored = stored if stored and is_same_data(stored.data, description) else None
    shortcut = data.task.has_classes and censoring_may_help(data.target, data.subject)
    space, notes = _space(request, stored, shortcut or bool(data.nuisance))
    if shortcut and space != resolve_space(request) and not notes:
        notes.append("People differ in their class shares, so more fits go to censoring.")

    folds = data.folds(request.folds, space.folds if isinstance(space.folds, int) else None, request.seed)
    settings = describe_settings(request, space, len(folds))
    if stored:
        data = replace(data, signal=replace(data.signal, band=stored.data.band))
        folds = stored.data.folds if len(folds) == stored.settings.folds else folds
        kept = ("format", "space_digest", "inherited")
        settings = replace(settings, **{name: getattr(stored.settings, name) for name in kept})
    elif request.warm_start:
        inherited, sentence = warm_start.inherit(request.warm_start, data)
        settings, data = replace(settings, inherited=inherited), replace(data, warnings=(*data.warnings, sentence))
    epochs, band = request.epochs, space.fixed.get("band")
    own, doubts = own_for(data, request.candidates, epochs, band) if settings.conventions.has_baselines else ([], [])
    earlier, unusable = warm_start.usable(settings.inherited.get("configs", []), data)
    plan = Plan(
        space,
        data,
        request.seed,
        folds,
        f"The space {request.space}",
        conventions=settings.conventions,
        timed=request.time is not None,
        guests=list(dict.fromkeys([*own, *earlier])),
        inherited_points=settings.inherited.get("points", []),
    )
    warnings = list(dict.fromkeys([*everyone.warnings, *data.warnings, *doubts, *unusable]))
    settings = replace(settings, candidates=sorted(recipe.id for recipe in own))
    description = replace(description, warnings=warnings, folds=folds, band=data.signal.band)
    return Prepared(plan, data, searched, held, new_search(request, settings, description), tuple(notes))


def _space(request: Request, stored: Search | None, shortcut: bool) -> tuple[Space, list[str]]:
    """The space to search. A resumed search keeps its own if the built-in one has changed, and a note says so."""
    space = resolve_space(request, shortcut=shortcut)
    if stored is None:
        return space, []
    built_in = stored.settings.space_name == request.space and request.space in built_in_spaces()
    if not built_in or stored.settings.space_digest == space_digest(request):
        return as_meant_by(stored, space), []
    own = resolve_space(request, stored_space(stored))
    same = own.model_dump(exclude={"format"}) == space.model_dump(exclude={"format"})
    return own, [] if same else [
        f"This search goes on with the space stored in it, which differs from today's {request.space}."
    ]


def _check_request(request: Request, trials: Trials) -> None:
    """Refuse flags that name no usable column of the table."""
    columns = trials.described
    named = [("--nuisance", name) for name in request.nuisance] + [("--split-by", request.split_by)]
    for flag, name in named:
        if name is not None and name not in columns:
            raise InputError(
                f"{flag} names the column '{name}', which {trials.source} does not have. {nearest(name, columns)}"
            )
    for name in request.nuisance:
        known = {value for value in np.unique(columns[name].astype(str)).tolist() if value not in ("", "nan", "None")}
        if len(known) < 2:
            raise InputError(
                f"--nuisance {name}: that column is the same in every trial that has it, "
                "so it confounds nothing. Leave it out."
            )
    check_choices(trials, request.item, request.choice)
    if request.max_latency is not None and not 0 < request.max_latency < np.inf:
        raise InputError(
            f"--max-latency is {request.max_latency:g}. Give the milliseconds that a decision may take, above 0."
        )
