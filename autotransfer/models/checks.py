"""What a model refuses or warns of in the trials that it is given."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from autotransfer.errors import InputError
from autotransfer.models.committee import Committee
from autotransfer.trials.filters import same_rate
from autotransfer.trials.trials import Layout, Trials
from autotransfer.trials.units import typical_amplitude
from autotransfer.trials.validation import checked_names
from autotransfer.wording import counted

FEWEST_UNLABELLED = 20
# People and electrodes differ in amplitude by a factor of up to ten or so.
FAR_SCALE = 20
SHOWN_NAMES = 6


def check_adaptable(committee: Committee, aligned: bool) -> None:
    if aligned:
        raise InputError(
            "This model is aligned, so it already adapts to the unlabelled trials that it classifies. "
            "To calibrate it or adapt it online, search again without --align."
        )
    if not committee.adaptable:
        raise InputError(
            "This model comes from a version that did not record how people differ, so it can only be used zero-shot. "
            "Search again, into a new --out, for one that adapts."
        )


def in_form(trials: Trials, layout: Layout, y: Any, groups: Any) -> Trials:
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
            raise InputError(f"{trials.source} lacks the model's channels {_some(lacking)}. {advice}")
        if ours != theirs:
            trials = replace(trials, X=trials.X[:, [theirs.index(name) for name in ours]], ch_names=layout.ch_names)
    if y is not None and np.shape(y) == (len(trials),):
        trials = replace(trials, y=checked_names(y, "y", trials.X, trials.source))
    elif y is not None and trials.y is None:
        checked_names(y, "y", trials.X, trials.source)
    if groups is not None and np.shape(groups) == (len(trials),):
        trials = replace(trials, subject=checked_names(groups, "subject", trials.X, trials.source))
    return trials


def check_one_person(trials: Trials) -> None:
    if trials.subject is not None and len(people := np.unique(trials.subject)) > 1:
        raise InputError(
            f"{trials.source} holds {len(people)} people ({_some(people.tolist())}), and a personal model is for one. "
            "Give one person's trials at a time."
        )


def class_indices(trials: Trials, classes: np.ndarray) -> np.ndarray:
    """Each trial's place in `classes`."""
    if trials.y is None:
        raise InputError(f"Calibration needs labels, and {trials.source} has none. Without labels, adapt instead.")
    known = {str(name): index for index, name in enumerate(classes)}
    names = [str(name) for name in trials.y]
    if unknown := sorted(set(names) - set(known)):
        raise InputError(
            f"{trials.source} has the label {_some(unknown)}, which the model lacks. Its classes are "
            f"{', '.join(known)}. Rename or leave out those trials."
        )
    return np.array([known[name] for name in names], dtype=np.int64)


def check_finite(values: Tensor, trials: Trials) -> None:
    broken = torch.nonzero(~values.isfinite().all(1))
    if len(broken):
        raise InputError(
            f"Trial {int(broken[0])} of {trials.source} is too far from the training data's scale to be classified. "
            "Check its units."
        )


def doubts(trials: Trials, layout: Layout, unlabelled: int | None = None) -> list[str]:
    """Why adapting to these trials may not help. `unlabelled` is how many there are to adapt on without labels."""
    found = []
    if unlabelled is not None and unlabelled < FEWEST_UNLABELLED:
        found.append(
            f"Too few trials to adapt on: {trials.source} gives {counted(unlabelled, 'trial')}. With fewer than "
            f"{FEWEST_UNLABELLED}, the model may do no better than zero-shot."
        )
    if layout.amplitude:
        ratio = typical_amplitude(trials.X) / layout.amplitude
        if not 1 / FAR_SCALE < ratio < FAR_SCALE:
            found.append(
                f"The trials of {trials.source} lie far outside the training data's scale, at {ratio:.2g} times its "
                "amplitude. Check their units and the amplifier's gain."
            )
    return found


def _some(names: list[Any]) -> str:
    shown = ", ".join(map(str, names[:SHOWN_NAMES]))
    return shown if len(names) <= SHOWN_NAMES else f"{shown}, …"
