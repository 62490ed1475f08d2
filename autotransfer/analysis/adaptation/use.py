"""Answer trials of any number of people in one way of use, each under a model that learns from that person alone."""

import warnings
from dataclasses import replace

import numpy as np

from autotransfer.models import checks
from autotransfer.models.adapters.base import ONLINE
from autotransfer.models.model import Model
from autotransfer.trials.alignment import people_of
from autotransfer.trials.trials import Trials
from autotransfer.wording import listed


def answer(model: Model, trials: Trials, way: str | None) -> tuple[np.ndarray, Trials]:
    """Each trial's probabilities or values, zero-shot or without labels, and the trials as the model prepared them."""
    if way:
        checks.check_adaptable(model)
    prepared = model.prepare(trials, adapting=way is not None)
    people = people_of(prepared)
    for text in prepared.warnings:
        warnings.warn(text, stacklevel=2)
    if model.personal and len(people) > 1:
        warnings.warn(f"This is one person's model, and {trials.source} holds {len(people)} people.", stacklevel=2)
    if not way:
        return model.classify(prepared), prepared
    answers, unmoved = np.empty((len(trials), model.task.width)), []
    for name, rows in people.items():
        own = replace(prepared.take(rows), y=None, warnings=(), source=f"subject {name}" if name else trials.source)
        for text in checks.too_few(own):
            warnings.warn(text, stacklevel=2)
        with warnings.catch_warnings(action="ignore"):  # they have been given
            personal = model.online() if way == ONLINE else model.adapt(own)
        answers[rows] = personal.classify(own)
        unmoved += [own.source] * (way != ONLINE and personal.lacks_evidence)
    if unmoved:
        warnings.warn(checks.one_sided(listed(unmoved), model.task), stacklevel=2)
    return answers, prepared
