"""How much of a model's accuracy survives faults of the recording and deliberate perturbations."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from autotransfer.analysis.robustness.attacks import Victim, carlini_wagner, pgd
from autotransfer.candidates.networks.corruptions import CORRUPTIONS, SEVERITIES, corrupt
from autotransfer.errors import InputError
from autotransfer.models.checks import target_of
from autotransfer.models.model import Model
from autotransfer.progress import Track
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.sampling import cells_of, codes_of, even_sample, in_pieces
from autotransfer.trials.tasks import balanced_accuracy, rows_by_name
from autotransfer.trials.trials import Trials

FORMAT = 1
SEED = 0
# Unbounded, Carlini and Wagner's attack always wins. This ℓ2 ball is the smallest that holds the box of pgd_0.02.
CW_RMS = 0.02
ATTACKS: dict[str, Callable[[Victim, Tensor, torch.Size], Tensor]] = {
    "pgd_0.02": lambda victim, label, shape: pgd(victim, label, shape, 0.02),
    "pgd_0.1": lambda victim, label, shape: pgd(victim, label, shape, 0.1),
    "cw": lambda victim, label, shape: carlini_wagner(victim, label, shape, CW_RMS * math.sqrt(shape[1:].numel())),
}
# The attacks take a hundred gradients of every network, so large data is sampled: trials × values × networks.
ATTACKED_VALUES = 2**23
MIN_ATTACKED = 200


def measure_robustness(
    model: Model, trials: Trials, attack_trials: int | None = None, track: Track = lambda work, _: work
) -> dict[str, Any]:
    """Balanced accuracies as JSON; docs/robustness.md lists the keys. `track(work, title)` may show progress."""
    if not model.task.has_classes:
        raise InputError(
            "robustness measures a classifier, and this model predicts values. Score it with autotransfer evaluate."
        )
    label = target_of(trials, model.task, "Measuring accuracy")
    prepared = model.prepare(trials)
    clean = model.classify(prepared).argmax(1)
    corrupted = {
        name: [_predict_corrupted(model, trials, name, severity) for severity in SEVERITIES]
        for name in track(list(CORRUPTIONS), "Corruptions")
    }
    budget = max(MIN_ATTACKED, ATTACKED_VALUES // (math.prod(trials.X.shape[1:]) * len(model.networks)))
    sampled = _sampled(trials, label, attack_trials or budget)
    attacked = _predict_attacked(model, prepared, label, clean, np.flatnonzero(sampled & (clean == label)), track)

    def figures(rows: np.ndarray) -> dict[str, Any]:
        def score(prediction: np.ndarray, among: np.ndarray = rows) -> float:
            return balanced_accuracy(label[among], prediction[among])

        severities = {name: [score(prediction) for prediction in each] for name, each in corrupted.items()}
        return {
            "trials": len(rows),
            "clean": score(clean),
            "corruptions": {name: float(np.mean(values)) for name, values in severities.items()},
            "mean_corruption_error": 1 - float(np.mean(list(severities.values()))),
            "severities": severities,
            "attacks": {name: score(prediction, rows[sampled[rows]]) for name, prediction in attacked.items()},
            "attacked": {"trials": int(sampled[rows].sum()), "clean": score(clean, rows[sampled[rows]])},
        }

    people = {} if trials.subject is None else rows_by_name(trials.subject)
    return {
        "format": FORMAT,
        "data": trials.source,
        "chance": 1 / len(model.classes_),
        "aligned": model.aligned,
        **figures(np.arange(len(trials))),
        "subjects": {name: figures(rows) for name, rows in people.items()},
        "warnings": [*prepared.warnings, *_doubts(model, trials, label)],
    }


def _predict_corrupted(model: Model, trials: Trials, name: str, severity: int) -> np.ndarray:
    """The fault is in the recording, so it comes before alignment and scaling."""
    x = corrupt(torch.tensor(np.asarray(trials.X)), name, severity, model.networks[0].signal.sfreq, SEED)
    return model.classify(model.prepare(replace(trials, X=x.numpy()))).argmax(1)


def _sampled(trials: Trials, label: np.ndarray, count: int) -> np.ndarray:
    """A mask of `count` trials, or of one of each person's trials of each class if that is more."""
    rows, subject = np.arange(len(label)), np.zeros_like(label) if trials.subject is None else codes_of(trials.subject)
    return np.isin(rows, even_sample(rows, label, subject, max(count, cells_of(label, subject).max() + 1), SEED))


def _predict_attacked(
    model: Model, prepared: Trials, label: np.ndarray, clean: np.ndarray, rows: np.ndarray, track: Track
) -> dict[str, np.ndarray]:
    """The clean predictions, with those of `rows` made under each attack."""
    predictions = {name: clean.copy() for name in ATTACKS if _smooth(model)}
    size = -(-chunk_trials(prepared.X.shape) // len(model.networks))
    work = [(name, part) for part in in_pieces(rows, size) for name in predictions]
    for name, part in track(work, "Attacks"):
        x = torch.from_numpy(prepared.X[part])
        victim = _victim(model, x)
        predictions[name][part] = (
            victim(ATTACKS[name](victim, torch.from_numpy(label[part]), x.shape)).argmax(1).numpy()
        )
    return predictions


def _smooth(model: Model) -> list[int]:
    """The voters that have gradients."""
    return [index for index in model.committee.voters if model.committee.decoders[index].differentiable]


def _victim(model: Model, x: Tensor) -> Victim:
    """The whole model's answer to trials with a change, which is in units of the scaled input.

    The folds' scales differ a little, so their mean is taken. Members without gradients do not steer the change.
    """
    committee, smooth = model.committee, _smooth(model)
    others = [index for index in committee.voters if index not in smooth]
    gains = [each.gain for each in (committee.decoders[index] for index in smooth) if each.config.normalize != "trial"]
    unit = 1 / torch.stack(gains).mean() if gains else x.std(-1, keepdim=True)

    def victim(change: Tensor) -> Tensor:
        changed = x + change * unit
        return committee.pooled(committee.latents(changed, smooth) | committee.latents(changed.detach(), others))

    return victim


def _doubts(model: Model, trials: Trials, label: np.ndarray) -> list[str]:
    doubts = []
    if model.layout.sfreq is None:
        rate = model.networks[0].signal.sfreq
        doubts.append(f"The model's data gave no sampling rate, so the corruptions assume {rate:g} Hz.")
    if not _smooth(model):
        doubts.append("The model has no gradients, so it was not attacked.")
    elif len(_smooth(model)) < len(model.committee.voters):
        doubts.append("Some members have no gradients, so the attacks are weaker than they could be.")
    if model.personal:
        doubts.append("The attacks are made and scored on this personal model's zero-shot decoders.")
    if trials.subject is None:
        doubts.append(f"{trials.source} names no subjects, so it is unknown whether the model was trained on them.")
    elif seen := sorted(set(model.subjects) & set(trials.subject.astype(str).tolist())):
        doubts.append(
            f"The model was trained on {len(seen)} of the {len(np.unique(trials.subject))} subjects in {trials.source} "
            f"({', '.join(seen[:8])}{', …' * (len(seen) > 8)}), so these figures flatter it. Measure on other people, "
            "such as those kept out of a search with --holdout."
        )
    if absent := np.delete(model.classes_, np.unique(label)).tolist():
        doubts.append(f"{trials.source} has no trials of {', '.join(map(str, absent))}; the figures cover the rest.")
    return doubts
