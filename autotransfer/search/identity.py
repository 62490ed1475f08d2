"""Decide whether a command resumes the search stored in a folder."""

import hashlib
import json
import platform
import time
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from autotransfer.errors import InputError
from autotransfer.request import Request
from autotransfer.spaces.parameters import flatten
from autotransfer.spaces.space import Baselines, Space, load_space
from autotransfer.store.formats import FORMAT
from autotransfer.store.records import Description, Search, Settings
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.trials import Trials

PACKAGES = ("autotransfer", "torch", "numpy", "scipy", "ray", "optuna", "mlflow", "mne")
SHOWN_DIFFERENCES = 4
DEFINING = ("seed", "folds", "holdout", "align", "nuisance", "split_by", "item", "choice", "max_latency", "candidates")


def describe_settings(request: Request, space: Space, folds: int) -> Settings:
    return Settings(
        space=space.as_dict(),
        space_name=request.space,
        seed=request.seed,
        folds=folds,
        holdout=sorted(request.holdout),
        align=request.align,
        time=request.time,
        format=FORMAT,
        space_digest=space_digest(request),
        nuisance=list(request.nuisance),
        split_by=request.split_by,
        item=request.item,
        choice=request.choice,
        max_latency=request.max_latency,
        warm_start=str(request.warm_start) if request.warm_start else None,
    )


def describe_data(request: Request, everyone: Trials, searched: Trials, data: Dataset) -> Description:
    """Describe the trials, as yet without folds or warnings. `everyone` includes the held-out subjects."""
    fingerprints = everyone.fingerprints()
    if request.columns:
        content = json.dumps({name: everyone.described[name].astype(str).tolist() for name in request.columns})
        fingerprints["columns"] = hashlib.sha256(content.encode()).hexdigest()[:16]
    classes, subjects = list(data.task.outputs), [str(name) for name in data.subjects]
    return Description(
        everyone.source, fingerprints, searched.layout, len(searched), classes, subjects, [], [], data.task.name
    )


def new_search(request: Request, settings: Settings, description: Description) -> Search:
    """Build the record that identifies a search. Its id stays empty until the folder assigns one."""
    return Search("", request.out.resolve().name, time.time(), settings, description, _versions())


def space_digest(request: Request) -> str:
    """That of the requested space before any option changed it."""
    return hashlib.sha256(json.dumps(load_space(request.space).as_dict()).encode()).hexdigest()[:16]


def is_same_data(one: Description, other: Description) -> bool:
    return (one.fingerprints, one.subjects, one.task_name) == (other.fingerprints, other.subjects, other.task_name)


def check_same(stored: Search, wanted: Search, folder: object) -> None:
    """Raise `InputError` if the data or settings differ from the stored ones. A larger budget is allowed."""
    before, now = _defining(stored), _defining(wanted)
    digests = stored.data.fingerprints
    changed = [part for part, digest in wanted.data.fingerprints.items() if digests.get(part) != digest]
    differences = []
    if changed:
        differences.append(f"the data differ in their {' and '.join(changed)} (it used {stored.data.source})")
    keys = [key for key in {**before, **now} if before.get(key) != now.get(key)]
    if stored.settings.space_name != wanted.settings.space_name and any(key.startswith("space.") for key in keys):
        differences.append(f"its space was {stored.settings.space_name}, not {wanted.settings.space_name}")
    differences += [f"{key} was {before.get(key)}, not {now.get(key)}" for key in keys]
    if _budget(wanted)[0] < _budget(stored)[0]:
        differences.append(f"trials was {_trials(stored) or 'unlimited'}, and a budget can grow but not shrink")
    if differences:
        raise InputError(
            f"{folder} holds another search: {'; '.join(differences[:SHOWN_DIFFERENCES])}. "
            "Repeat its command to resume it, or choose another --out."
        )


def has_larger_budget(wanted: Search, stored: Search) -> bool:
    return any(new > old for new, old in zip(_budget(wanted), _budget(stored), strict=True))


def has_more_time(wanted: Search, stored: Search) -> bool:
    return _budget(wanted)[1] > _budget(stored)[1]


def stored_space(search: Search) -> Space:
    return as_meant_by(search, Space.parse(search.settings.space, "The stored space"))


def as_meant_by(search: Search, space: Space) -> Space:
    """A space as the search's release ran it. Before there were baselines, `top` beside heads counted all methods."""
    if search.settings.conventions.has_baselines:
        return space
    top = space.validation.top
    most = top if space.heads and isinstance(top, int) else None
    ensembles = space.validation.ensembles and not space.heads
    validation = space.validation.model_copy(update={"most": most, "ensembles": ensembles})
    return space.model_copy(update={"baselines": Baselines(use="none"), "validation": validation})


def _defining(search: Search) -> dict[str, Any]:
    space = stored_space(search)
    settings = {key: getattr(search.settings, key) for key in DEFINING}
    layout = {key: getattr(search.data.layout, key) for key in ("sfreq", "ch_names")}
    flat = flatten(
        layout
        | settings
        | {"task": search.data.task_name, "--from": bool(search.settings.warm_start)}
        | {"space": space.as_dict()}
    )
    budget = (f"space.{space.budgeted_stage}.{key}" for key in ("trials", "fills_time"))
    ignored = (*budget, "space.folds", "space.format")
    return {key: value for key, value in flat.items() if key not in ignored}


def _trials(search: Search) -> int | None:
    space = stored_space(search)
    stage = space.head_tune if space.budgeted_stage == "head_tune" else space.tune
    return stage.trials if stage else None


def _budget(search: Search) -> tuple[float, float]:
    """The configs and the seconds that it may use. Without --time, a space that would fill the time takes the least."""
    trials, tune = _trials(search), stored_space(search).tune
    unlimited = 0.0 if tune and tune.fills_time else float("inf")
    return float("inf") if trials is None else trials, search.settings.time or unlimited


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:  # code that travelled with a job
            found[package] = "unknown"
    return found
