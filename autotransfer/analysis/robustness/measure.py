"""How much of a model's accuracy survives faults of the recording and deliberate perturbations."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from autotransfer.analysis.robustness.attacks import Victim, carlini_wagner, pgd
from autotransfer.candidates.networks.corruptions import CORRUPTIONS, SEVERITIES, corrupt
from autotransfer.errors import InputError, nearest
from autotransfer.models.model import Model
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.tasks import balanced_accuracy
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

Track = Callable[[Sequence[Any], str], Iterable[Any]]


def measure_robustness(
    model: Model, trials: Trials, attack_trials: int | None = None, track: Track = lambda work, _: work
) -> dict[str, Any]:
    """Balanced accuracies as JSON; docs/robustness.md lists the keys. `track(work, title)` may show progress."""
    label = _class_indices(model, trials)
    prepared = model.prepare(trials)
    clean = model.classify(prepared).argmax(1)
    corrupted = {
        name: [_predict_corrupted(model, trials, name, severity) for severity in SEVERITIES]
        for name in track(list(CORRUPTIONS), "Corruptions")
    }
    budget = max(MIN_ATTACKED, ATTACKED_VALUES // (trials.X[0].size * len(model.networks)))
    sampled = _even_sample(trials, label, attack_trials or budget)
    attacked = _predict_attacked(model, prepared, label, clean, np.flatnonzero(sampled & (clean == label)), track)

    def figures(rows: np.ndarray) -> dict[str, Any]:
        def score(prediction: np.ndarray, among: np.ndarray = rows) -> float:
            return balanced_accuracy(label[among], prediction[among])

        severities = {name: [score(prediction) for prediction in each] for name, each in corrupted.items()}
        return {
            "trials": int(rows.sum()),
            "clean": score(clean),
            "corruptions": {name: float(np.mean(values)) for name, values in severities.items()},
            "mean_corruption_error": 1 - float(np.mean(list(severities.values()))),
            "severities": severities,
            "attacks": {name: score(prediction, rows & sampled) for name, prediction in attacked.items()},
            "attacked": {"trials": int((rows & sampled).sum()), "clean": score(clean, rows & sampled)},
        }

    names = np.unique([] if trials.subject is None else trials.subject)
    return {
        "format": FORMAT,
        "data": trials.source,
        "chance": 1 / len(model.classes_),
        "aligned": model.aligned,
        **figures(np.ones(len(trials), bool)),
        "subjects": {str(name): figures(trials.subject == name) for name in names},
        "warnings": [*prepared.warnings, *_doubts(model, trials, label)],
    }


def _class_indices(model: Model, trials: Trials) -> np.ndarray:
    if trials.y is None:
        raise InputError(f"{trials.source} has no labels, and accuracy cannot be measured without them. Add y.")
    known = {str(name): index for index, name in enumerate(model.classes_)}
    names, positions = np.unique(trials.y.astype(str), return_inverse=True)
    for name in names:
        if name not in known:
            raise InputError(
                f"{trials.source} holds the class '{name}', which the model was not trained on. {nearest(name, known)}"
            )
    return np.array([known[name] for name in names])[positions]


def _predict_corrupted(model: Model, trials: Trials, name: str, severity: int) -> np.ndarray:
    """The fault is in the recording, so it comes before alignment and scaling."""
    x = corrupt(torch.tensor(trials.X), name, severity, model.networks[0].signal.sfreq, SEED)
    return model.classify(model.prepare(replace(trials, X=x.numpy()))).argmax(1)


def _even_sample(trials: Trials, label: np.ndarray, count: int) -> np.ndarray:
    """A mask of `count` trials, or one of each (subject, class) cell if that is more. The cells take turns."""
    subject = 0 if trials.subject is None else np.unique(trials.subject, return_inverse=True)[1]
    cell = subject * (label.max() + 1) + label
    rng, turn = np.random.default_rng(SEED), np.empty(len(label))
    for value in np.unique(cell):
        turn[cell == value] = rng.permutation(np.sum(cell == value)) + rng.random()
    sampled = turn < 1
    sampled[np.argsort(turn)[:count]] = True
    return sampled


def _predict_attacked(
    model: Model, prepared: Trials, label: np.ndarray, clean: np.ndarray, rows: np.ndarray, track: Track
) -> dict[str, np.ndarray]:
    """The clean predictions, with those of `rows` made under each attack."""
    predictions = {name: clean.copy() for name in ATTACKS}
    size = -(-chunk_trials(prepared.X.shape) // len(model.networks))
    work = [(name, rows[start : start + size]) for start in range(0, len(rows), size) for name in ATTACKS]
    for name, part in track(work, "Attacks"):
        x = torch.from_numpy(prepared.X[part])
        victim = _victim(model, x)
        predictions[name][part] = (
            victim(ATTACKS[name](victim, torch.from_numpy(label[part]), x.shape)).argmax(1).numpy()
        )
    return predictions


def _victim(model: Model, x: Tensor) -> Victim:
    """One change is added to the scaled input, and is judged by the whole model.

    The folds' scales differ a little. Decoders that share features take their mean, so those are computed once.
    """
    committee, groups = model.committee, []
    for indices in committee.sharing_features(committee.voters):
        decoders = {index: committee.decoders[index] for index in indices}
        gain = torch.stack([decoder.gain for decoder in decoders.values()]).mean()
        groups.append((decoders, decoders[indices[0]], gain, decoders[indices[0]].condition(x) * gain))

    def victim(change: Tensor) -> Tensor:
        latents = {}
        for decoders, first, gain, scaled in groups:
            features = first.encoder.features(scaled + change)
            for index, decoder in decoders.items():
                latents[index] = decoder.latent_of(decoder.encoder.rescale(features, decoder.gain / gain))
        return committee.pooled(latents)

    return victim


def _doubts(model: Model, trials: Trials, label: np.ndarray) -> list[str]:
    doubts = []
    if model.layout.sfreq is None:
        rate = model.networks[0].signal.sfreq
        doubts.append(f"The model's data gave no sampling rate, so the corruptions assume {rate:g} Hz.")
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
