"""A network trained on one fold, as a search records it."""

import numpy as np
import safetensors.torch
import torch

from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.corruptions import corrupted_answers
from autotransfer.candidates.networks.loop import Trained, train
from autotransfer.candidates.networks.probe import nuisance_probes, probe
from autotransfer.candidates.population import population_of
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.sampling import codes_of
from autotransfer.trials.weights import bands

INSPECTED_TRIALS = 2000
DRAWN_TRIALS = 600
SPARE_WEIGHT_BYTES = 2**24


def fit_network(data: Dataset, fit: Fit, config: Config) -> Outcome:
    trained = train(data, config, fit.fold, fit.seed, seconds=fit.seconds)
    with torch.no_grad():
        return _assess(data, fit, config, trained)


def _assess(data: Dataset, fit: Fit, config: Config, trained: Trained) -> Outcome:
    inputs, network = trained.inputs, trained.inputs.network
    outcome = Outcome(0, metrics=dict(trained.metrics), curves=trained.curves)

    def answers(z: torch.Tensor) -> np.ndarray:
        return data.task.answers(network.classifier(z).cpu().numpy())

    validation = data.rows_of(fit.fold.validation)
    unseen = inputs.latents(torch.from_numpy(validation))
    outcome.arrays["validation"] = answers(unseen)
    outcome.arrays["test"] = answers(inputs.latents(torch.from_numpy(data.rows_of(fit.fold.test))))
    if fit.corrupted:
        outcome.arrays["corrupted"] = corrupted_answers(data, network, validation, fit.seed)

    rows, z = inspected_latents(trained, fit.seed)
    outcome.metrics["train_accuracy"] = data.task.score(data.target[rows], answers(z), data.target[trained.rows])
    outcome.metrics["epochs"] = len(trained.curves["train_loss"])
    outcome.metrics["on_gpu"] = float(inputs.device.type != "cpu")
    if (fit.kept or fit.spare) and z.isfinite().all():
        network.population = population_of(data, rows, z, (validation, unseen))
        weights = safetensors.torch.save(network.tensors())
        outcome.weights = weights if fit.kept or len(weights) <= SPARE_WEIGHT_BYTES else None
    outcome.metrics["kept"] = float(outcome.weights is not None)
    if fit.probed and z.isfinite().all():
        # In complementary mode the second half is meant to hold the subject.
        halved = config.censored and config.mode == "complementary"
        z = (z[:, : z.shape[1] // 2] if halved else z).cpu()
        outcome.metrics["probe"], outcome.metrics["probe_chance"] = probe(z, data.subject[rows], fit.seed)
        outcome.metrics |= nuisance_probes(data, rows, z, fit.seed)
        if fit.fold.index == 0:
            drawn = rows[:DRAWN_TRIALS]
            label = bands(data.target[drawn], codes_of(data.subject[drawn]))
            outcome.arrays["latent"] = _principal_plane(z[:DRAWN_TRIALS])
            outcome.arrays |= {"latent_subject": data.subject[drawn], "latent_label": label}
    return outcome


def inspected_latents(trained: Trained, seed: int) -> tuple[np.ndarray, torch.Tensor]:
    """Some of the training rows, and their latents."""
    rows = np.random.default_rng(seed).permutation(trained.rows)[:INSPECTED_TRIALS]
    return rows, trained.inputs.latents(torch.from_numpy(rows))


def _principal_plane(z: torch.Tensor) -> np.ndarray:
    left, spread, _ = torch.linalg.svd(z - z.mean(0), full_matrices=False)
    plane = (left * spread)[:, :2]
    return torch.nn.functional.pad(plane, (0, 2 - plane.shape[1])).contiguous().numpy()
