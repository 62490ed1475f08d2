"""Searches whose fits are not trained but scripted, so that a test knows what the report should say."""

import zlib
from dataclasses import replace

import numpy as np
import safetensors.torch

from autotransfer.candidates.fit import Outcome
from autotransfer.models.decoders.network import Network
from autotransfer.report.page import write_report
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process, write_space

HOSTILE = "</script><b>x"
TRAIN_ACCURACY = 0.9
SPACE = {
    "folds": 3,
    "baselines": "none",
    "backbone": {"keep": 2, "margin": 1, "parameters": {"encoder": ["covariance", "spectrum"]}},
    "tune": {"folds": [1, 2], "parameters": {"censor": ["adversarial", "mmd"], "strength": [0.1, 1, 10]}},
    "validate": {"ensembles": True},
}


def planted_search(out, accuracy=lambda fit: 0.7, subjects=9, space=SPACE, **request):
    """Returns the summary. `accuracy(fit)` is each trial's chance of being right, or None for a fit that fails."""
    trials = simulate(subjects=subjects, trials=100, channels=2, samples=32)
    names = {"subject": "S01", "y": "left"}
    trials = replace(
        trials,
        **{key: np.where(getattr(trials, key) == name, HOSTILE, getattr(trials, key)) for key, name in names.items()},
        warnings=(f"Subject {HOSTILE} has a flat channel.",),
    )

    def scripted(data, fit):
        if (right := accuracy(fit)) is None:
            return Outcome(1, error=f"FloatingPointError: {HOSTILE} diverged")
        rng = np.random.default_rng(zlib.crc32(repr(fit.key[1:]).encode()))
        arrays = {"latent": rng.normal(size=(60, 2)), "latent_subject": data.subject[:: len(data.X) // 60][:60].copy()}
        arrays["latent_label"] = data.target[:60]
        for split in ("validation", "test"):
            label = data.target[data.rows_of(getattr(fit.fold, split))]
            arrays[split] = np.eye(2)[np.where(rng.random(len(label)) < right, label, 1 - label)]
        if fit.corrupted:
            arrays["corrupted"] = arrays["validation"][None]
        metrics = {"train_accuracy": TRAIN_ACCURACY, "epochs": fit.config.epochs, "probe_chance": 0.2}
        metrics["probe"] = 0.3 if fit.config.censored else 0.9
        metrics["kept"] = float(fit.kept)
        curves = {"train_loss": [0.7, 0.5, 0.4], "validation_loss": [0.7, 0.6, 0.6]}
        weights = safetensors.torch.save(Network(fit.config, data.signal, 2).tensors()) if fit.kept else None
        return Outcome(1, None, metrics, curves, arrays, weights)

    path = write_space(out.parent, {"baselines": "none"} | space)
    return search_in_process(trials, out, fit=scripted, write_report=write_report, space=path, **request)
