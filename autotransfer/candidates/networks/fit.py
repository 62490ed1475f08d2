"""A network trained on one fold, as a search records it."""

import numpy as np
import safetensors.torch
import torch

from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.corruptions import corrupted_copies
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.candidates.networks.loop import Trained, train
from autotransfer.candidates.networks.population import attach_population
from autotransfer.candidates.networks.probe import probe
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.tasks import balanced_accuracy

INSPECTED_TRIALS = 2000
DRAWN_TRIALS = 600
SPARE_WEIGHT_BYTES = 2**24


def fit_network(data: Dataset, fit: Fit, config: Config) -> Outcome:
    trained = train(data, config, fit.fold, fit.seed, seconds=fit.seconds, format_1=fit.format_1)
    with torch.no_grad():
        return _assess(data, fit, config, trained)


def _assess(data: Dataset, fit: Fit, config: Config, trained: Trained) -> Outcome:
    inputs, network = trained.inputs, trained.inputs.network
    outcome = Outcome(0, metrics=dict(trained.metrics), curves=trained.curves)
    for split, subjects in (("validation", fit.fold.validation), ("test", fit.fold.test)):
        z = inputs.latents(torch.from_numpy(data.rows_of(subjects)))
        outcome.arrays[split] = network.classifier(z).softmax(-1).cpu().numpy()
    if fit.corrupted:
        outcome.arrays["corrupted"] = _corrupted_probabilities(data, inputs, fit)

    rows = np.random.default_rng(fit.seed).permutation(trained.rows)[:INSPECTED_TRIALS]
    z = inputs.latents(torch.from_numpy(rows))
    predicted = network.classifier(z).argmax(-1).cpu().numpy()
    outcome.metrics["train_accuracy"] = balanced_accuracy(data.target[rows], predicted)
    outcome.metrics["epochs"] = len(trained.curves["train_loss"])
    outcome.metrics["on_gpu"] = float(inputs.device.type != "cpu")
    if (fit.kept or fit.spare) and z.isfinite().all():
        if not fit.format_1:
            attach_population(data, inputs, rows, z, data.rows_of(fit.fold.validation))
        weights = safetensors.torch.save(network.tensors())
        outcome.weights = weights if fit.kept or len(weights) <= SPARE_WEIGHT_BYTES else None
    outcome.metrics["kept"] = float(outcome.weights is not None)
    if fit.probed and z.isfinite().all():
        # In complementary mode the second half is meant to hold the subject.
        halved = config.censored and config.mode == "complementary"
        z = (z[:, : z.shape[1] // 2] if halved else z).cpu()
        outcome.metrics["probe"], outcome.metrics["probe_chance"] = probe(z, data.subject[rows], fit.seed)
        if fit.fold.index == 0:
            drawn = rows[:DRAWN_TRIALS]
            outcome.arrays["latent"] = _principal_plane(z[:DRAWN_TRIALS])
            outcome.arrays |= {"latent_subject": data.subject[drawn], "latent_label": data.target[drawn]}
    return outcome


def _corrupted_probabilities(data: Dataset, inputs: Inputs, fit: Fit) -> np.ndarray:
    network, x = inputs.network, torch.from_numpy(data.X[data.rows_of(fit.fold.validation)])
    logits = [
        torch.cat([network(network.scale(part.to(inputs.device))) for part in copy.split(inputs.chunk)])
        for copy in corrupted_copies(x, data.signal.sfreq, fit.seed)
    ]
    return torch.stack(logits).softmax(-1).cpu().numpy()


def _principal_plane(z: torch.Tensor) -> np.ndarray:
    left, spread, _ = torch.linalg.svd(z - z.mean(0), full_matrices=False)
    plane = (left * spread)[:, :2]
    return torch.nn.functional.pad(plane, (0, 2 - plane.shape[1])).contiguous().numpy()
