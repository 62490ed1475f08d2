"""One config trained on one fold with one seed, and scored: all that a worker does."""

import math
import time
from dataclasses import dataclass, field

import numpy as np
import safetensors.torch
import torch

from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.candidates.heads.inner_folds import sampled_rows
from autotransfer.candidates.heads.solve import solve
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.corruptions import corrupted_copies
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.candidates.networks.loop import Trained, train
from autotransfer.candidates.networks.population import attach_population
from autotransfer.candidates.networks.probe import probe
from autotransfer.models.files import weights_of
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.tasks import balanced_accuracy

INSPECTED_TRIALS = 2000
DRAWN_TRIALS = 600
SPARE_WEIGHT_BYTES = 2**24


@dataclass(frozen=True)
class Fit:
    stage: str
    config: Config | HeadConfig
    fold: Fold
    seed: int
    probed: bool = False
    """Whether to measure what a network's latent says about the subject."""
    kept: bool = False
    """Whether to hand back a network's weights."""
    corrupted: bool = False
    """Whether to predict corrupted copies of the validation trials too."""
    seconds: float = math.inf
    """Under a time budget: how long the epochs may take."""
    format_1: bool = False
    """Whether it belongs to a search of format 1, whose batches were formed in another way."""
    spare: bool = False
    """Whether to hand back weights that are not large even unless `kept`, so that a later stage can use them."""

    @property
    def key(self) -> tuple[str, str, int, int]:
        return self.stage, self.config.id, self.fold.index, self.seed

    @property
    def exact(self) -> bool:
        return isinstance(self.config, HeadConfig)


@dataclass
class Outcome:
    """What a fit hands back. A failed one has `error` and nothing else.

    metrics: `train_accuracy`. For a network also `epochs`, `on_gpu`, `kept` (whether there are weights), `shortened`
        if time ran out and, if probed, `probe` and `probe_chance`. For an exact head `ridge` and `mirror_<kind>`.
    curves: a network's `train_loss`, `validation_loss` and, if censored, `penalty`, one value an epoch.
    arrays: `validation` and `test`, probabilities (trials, classes) of the fold's trials in the data's order;
        `corrupted`, (corruptions, validation trials, classes); if probed, `latent`, the first two principal components
        of some training trials, with their `latent_subject` and `latent_label`. For an exact head, `inner` and
        `centred`: those logits of its `Solution` on the `sampled_rows`.
    weights: a network's. An exact head is solved again in less time than storing every one would take.
    """

    seconds: float
    error: str | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    curves: dict[str, list[float]] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    weights: bytes | None = None


def run_fit(data: Dataset, fit: Fit) -> Outcome:
    """Whatever goes wrong in one fit is that fit's result, so that the search can go on."""
    start = time.perf_counter()
    try:
        if isinstance(fit.config, HeadConfig):
            outcome = _solve_head(data, fit, fit.config)
        else:
            trained = train(data, fit.config, fit.fold, fit.seed, seconds=fit.seconds, format_1=fit.format_1)
            with torch.no_grad():
                outcome = _assess(data, fit, trained)
        for split in ("validation", "test"):
            if not np.isfinite(outcome.arrays[split]).all():
                raise FloatingPointError(f"the predictions for the {split} subjects are not finite")
    except Exception as error:
        outcome = Outcome(0, error=f"{type(error).__name__}: {error}")
    outcome.seconds = time.perf_counter() - start
    return outcome


def _solve_head(data: Dataset, fit: Fit, config: HeadConfig) -> Outcome:
    """The validation subjects are predicted without them, and the test subjects with them."""
    solution, fold = solve(data, config, fit.fold, fit.seed), fit.fold
    logits = solution.head.classifier(solution.latent)
    trained, sampled = data.rows_of(fold.train), sampled_rows(data.target, data.subject)
    accuracy = balanced_accuracy(data.target[trained], logits.numpy()[trained].argmax(1))
    metrics = {"train_accuracy": accuracy, "ridge": solution.ridge, f"mirror_{solution.mirror}": 1.0}
    arrays = {
        "validation": solution.inner[data.rows_of(fold.validation)].softmax(-1),
        "test": logits[data.rows_of(fold.test)].softmax(-1),
        "inner": solution.inner[sampled].clamp(-1e4, 1e4).half(),
        "centred": solution.centred[sampled].clamp(-1e4, 1e4).half(),
    }
    return Outcome(0, metrics=metrics, arrays={name: values.numpy() for name, values in arrays.items()})


def _assess(data: Dataset, fit: Fit, trained: Trained) -> Outcome:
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
        weights = safetensors.torch.save(weights_of(network))
        outcome.weights = weights if fit.kept or len(weights) <= SPARE_WEIGHT_BYTES else None
    outcome.metrics["kept"] = float(outcome.weights is not None)
    if fit.probed and z.isfinite().all():
        # In complementary mode the second half is meant to hold the subject.
        halved = fit.config.censored and fit.config.mode == "complementary"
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
