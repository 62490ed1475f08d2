"""What a model refuses or warns of in the trials that it is given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from autotransfer.errors import InputError
from autotransfer.trials.filters import same_rate
from autotransfer.trials.lazy import LazySignal, computed
from autotransfer.trials.tasks import Task
from autotransfer.trials.trials import Layout, Trials
from autotransfer.trials.validation import checked_names
from autotransfer.wording import counted, listed

if TYPE_CHECKING:
    from autotransfer.models.model import Model

FEWEST_UNLABELLED = 20


def check_adaptable(model: "Model") -> None:
    if model.aligned:
        raise InputError(
            "This model is aligned, so it already adapts to the unlabelled trials that it classifies. "
            "To calibrate it or adapt it online, search again without --align."
        )
    if not model.committee.adaptable:
        raise InputError(
            "This model comes from a version that did not record how people differ, so it can only be used zero-shot. "
            "Search again, into a new --out, for one that adapts."
        )


def in_form(trials: Trials, layout: Layout, y: Any, groups: Any, has_classes: bool = True) -> Trials:
    """Refuse `Trials` of another form than the model's, and give them the labels and groups that came with them."""
    if not len(trials):
        raise InputError(f"{trials.source} holds no trials.")
    advice = "Read them as the training data were read."
    if trials.sfreq and layout.sfreq and not same_rate(trials.sfreq, layout.sfreq):
        raise InputError(f"{trials.source} is at {trials.sfreq:g} Hz, and the model at {layout.sfreq:g} Hz. {advice}")
    if trials.X.shape[1:] != (layout.channels, layout.samples):
        raise InputError(
            f"{trials.source} has trials of {trials.X.shape[1]} channels × {trials.X.shape[2]} samples, and the model "
            f"takes {layout.channels} × {layout.samples}. {advice}"
        )
    if trials.ch_names and layout.ch_names:
        ours, theirs = ([name.lower() for name in names] for names in (layout.ch_names, trials.ch_names))
        if sorted(ours) != sorted(theirs):
            lacking = [name for name in layout.ch_names if name.lower() not in theirs]
            raise InputError(f"{trials.source} lacks the model's channels {listed(lacking)}. {advice}")
        if ours != theirs:
            X, order = trials.X, [theirs.index(name) for name in ours]
            ordered: Any = computed(X, lambda x, _: x[:, order]) if isinstance(X, LazySignal) else X[:, order]
            trials = replace(trials, X=ordered, ch_names=layout.ch_names)
    if y is not None and not has_classes:
        if np.shape(y)[:1] != (len(trials),):
            raise InputError(f"y has the shape {np.shape(y)}, and there are {counted(len(trials), 'trial')}.")
        trials = replace(trials, y=np.asarray(y))
    elif y is not None and np.shape(y) == (len(trials),):
        trials = replace(trials, y=checked_names(y, "y", trials.X, trials.source))
    elif y is not None and trials.y is None:
        checked_names(y, "y", trials.X, trials.source)
    if groups is not None and np.shape(groups) == (len(trials),):
        trials = replace(trials, subject=checked_names(groups, "subject", trials.X, trials.source))
    return trials


def check_one_person(trials: Trials) -> None:
    if trials.subject is not None and len(people := np.unique(trials.subject)) > 1:
        raise InputError(
            f"{trials.source} holds {len(people)} people ({listed(people.tolist())}), and a personal model is for one. "
            "Give one person's trials at a time."
        )


def target_of(trials: Trials, task: Task, use: str = "Calibration") -> np.ndarray:
    """Each trial's class index, or its values (trials, outputs)."""
    if trials.y is None:
        way_out = "adapt" if use == "Calibration" else "predict"
        raise InputError(f"{use} needs labels, and {trials.source} has none. Without labels, {way_out} instead.")
    if task.has_classes:
        return _class_indices(trials, task.outputs)
    try:
        values = np.asarray(trials.y, np.float32).reshape(len(trials), -1)
    except ValueError:
        raise InputError(f"The model predicts numbers, and the target of {trials.source} holds text.") from None
    if values.shape[1] != task.width:
        raise InputError(
            f"{trials.source} gives {counted(values.shape[1], 'value')} a trial, and the model predicts {task.width}: "
            f"{listed(list(task.outputs))}."
        )
    if not np.isfinite(values).all():
        raise InputError(f"The target of {trials.source} has missing or infinite values. Leave those trials out.")
    return values


def _class_indices(trials: Trials, classes: Sequence[Any]) -> np.ndarray:
    assert trials.y is not None
    known = {str(name): index for index, name in enumerate(classes)}
    names = [str(name) for name in trials.y]
    if unknown := sorted(set(names) - set(known)):
        raise InputError(
            f"{trials.source} has the label {listed(unknown)}, which the model lacks. Its classes are "
            f"{', '.join(known)}. Rename or leave out those trials."
        )
    return np.array([known[name] for name in names], dtype=np.int64)


def check_finite(values: Tensor, source: str) -> None:
    broken = np.flatnonzero(~np.isfinite(values.numpy()).all(1))
    if len(broken):
        raise InputError(
            f"Trial {int(broken[0])} of {source} is too far from the training data's scale to be classified. "
            "Check its units."
        )


def too_few(trials: Trials) -> list[str]:
    """The warning that there are too few of these trials to adapt on without labels."""
    text = (
        f"Too few trials to adapt on: {trials.source} gives {counted(len(trials), 'trial')}. With fewer than "
        f"{FEWEST_UNLABELLED}, the model may do no better than zero-shot."
    )
    return [text] * (len(trials) < FEWEST_UNLABELLED)


def one_sided(source: str, task: Task) -> str:
    """The warning that unlabelled trials gave too little evidence to adapt on."""
    lack = "show several classes in their usual shares" if task.has_classes else "cover the usual range of values"
    return f"The trials of {source} do not clearly {lack}, so adapting could do harm, and was left out."
