"""The one training loop."""

import math
import time
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.data.folds import Fold
from autotransfer.errors import InputError
from autotransfer.models.network import Network
from autotransfer.training.batches import Batches
from autotransfer.training.checkpoints import Checkpoint
from autotransfer.training.config import Config
from autotransfer.training.dataset import Dataset
from autotransfer.training.inputs import Inputs
from autotransfer.training.step import Step

STATISTICS_TRIALS = 2048


class DivergedError(InputError):
    """The loss or the weights stopped being finite."""


@dataclass(frozen=True)
class Trained:
    """`inputs.network` is the result, in evaluation mode. `rows` are the trials it was trained on.

    `metrics` are further figures of the training, which the ledger stores with the fit.
    """

    inputs: Inputs
    rows: np.ndarray
    curves: dict[str, list[float]]
    metrics: dict[str, float] = field(default_factory=dict)


def best_device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def train(
    data: Dataset,
    config: Config,
    fold: Fold,
    seed: int,
    device: torch.device | None = None,
    seconds: float = math.inf,
    format_1: bool = False,
) -> Trained:
    """Train one network. A pure function of its arguments, unless `seconds` ends it early.

    Leaves torch's random state as it found it. `format_1` forms batches as searches of that format did, so that
    resuming one does not mix two ways of training.
    """
    device = device or best_device()
    rng = np.random.default_rng([seed, fold.index])
    with torch.random.fork_rng([device] if device.type == "cuda" else []), torch.enable_grad():
        torch.manual_seed(int(rng.integers(2**62)))
        rows = _training_rows(data, fold, config.train_fraction, rng)
        inputs = Inputs(data, Network(config, data.signal, len(data.classes)).to(device))
        sample = torch.from_numpy(rng.permutation(rows)[:STATISTICS_TRIALS])
        _calibrate(inputs, data.power[rows], sample)
        checkpoint = Checkpoint(inputs.network, config)
        batches = _batches(data, config, rows, rng, format_1)
        curves = _run_epochs(data, config, inputs, rows, data.rows_of(fold.validation), checkpoint, batches, seconds)
        checkpoint.restore()
        if checkpoint.stale_statistics:
            _refresh_batch_norms(inputs, sample, config.batch_size)
    if not all(value.isfinite().all() for value in inputs.network.state_dict().values()):
        raise DivergedError("Training diverged: the weights are not finite. Lower learning_rate or strength.")
    inputs.network.eval()
    return Trained(inputs, rows, curves)


def _run_epochs(
    data: Dataset,
    config: Config,
    inputs: Inputs,
    rows: np.ndarray,
    validation: np.ndarray,
    checkpoint: Checkpoint,
    batches: Batches,
    seconds: float,
) -> dict[str, list[float]]:
    network, device = inputs.network, inputs.device
    nuisance = np.unique(_nuisance(data, config)[rows], return_inverse=True)[1]
    step = Step(inputs, config, _class_weights(data.label[rows], len(data.classes)).to(device), int(nuisance.max()) + 1)
    columns = torch.from_numpy(np.stack([rows, data.label[rows], nuisance]))
    warmup_steps = config.warmup * config.epochs * len(batches)
    curves = defaultdict(list)
    start = time.perf_counter()
    for epoch in range(1, config.epochs + 1):
        if config.schedule == "inverse_sqrt":
            step.optimizer.param_groups[0]["lr"] = config.learning_rate / math.sqrt(epoch)
        network.train()
        total = torch.zeros(2, device=device)
        for done, positions in enumerate(batches, start=(epoch - 1) * len(batches)):
            batch, label, who = columns[:, torch.from_numpy(positions)]
            strength = config.strength * (min(1.0, done / warmup_steps) if warmup_steps else 1.0)
            total += step(batch, label.to(device), who.to(device), strength)
        loss, penalty = (total / len(batches)).tolist()
        if not math.isfinite(loss + penalty):
            raise DivergedError(
                f"Training diverged in epoch {epoch}: the loss is not finite. Lower learning_rate or strength."
            )
        curves["train_loss"].append(loss)
        if config.censored:
            curves["penalty"].append(penalty)
        validation_loss = math.inf
        if len(validation):
            validation_loss = _validation_loss(data, inputs, validation)
            curves["validation_loss"].append(validation_loss)
        progress = max(epoch / config.epochs, (time.perf_counter() - start) / seconds)
        checkpoint.after_epoch(epoch, progress, validation_loss)
        if progress >= 1 or checkpoint.out_of_patience(epoch):
            break
    return dict(curves)


def _nuisance(data: Dataset, config: Config) -> np.ndarray:
    return data.session if config.nuisance == "session" else data.subject


def _batches(data: Dataset, config: Config, rows: np.ndarray, rng: np.random.Generator, format_1: bool) -> Batches:
    if format_1:
        grouped = config.censored or config.subjects_per_batch is not None
        return Batches(_nuisance(data, config)[rows], len(data.classes), config, rng, grouped)
    # Runs of one session serve either nuisance, so no key of the censor changes the batches.
    return Batches(data.session[rows], len(data.classes), config, rng)


def _training_rows(data: Dataset, fold: Fold, fraction: float, rng: np.random.Generator) -> np.ndarray:
    """A fraction is taken of every (subject, class) cell, so that low-data curves keep every subject and class."""
    rows = data.rows_of(fold.train)
    if fraction == 1:
        return rows
    cell = data.subject[rows] * len(data.classes) + data.label[rows]
    cells = [rng.permutation(rows[cell == value]) for value in np.unique(cell)]
    return np.sort(np.concatenate([members[: max(1, round(fraction * len(members)))] for members in cells]))


def _calibrate(inputs: Inputs, power: np.ndarray, sample: Tensor) -> None:
    network = inputs.network
    with torch.no_grad():
        if network.config.normalize == "global":
            if network.config.band:
                power = np.array(
                    [inputs.scaled(part).double().var(-1).mean().item() for part in sample.split(inputs.chunk)]
                )
            network.gain.fill_(1 / math.sqrt(power.mean() or 1.0))
        network.encoder.calibrate(network.encoder.rescale(inputs.fixed(sample[: 8 * inputs.chunk]), network.gain))


def _class_weights(label: np.ndarray, classes: int) -> Tensor:
    counts = torch.from_numpy(np.bincount(label, minlength=classes))
    weights = torch.where(counts > 0, 1 / counts, 0.0)
    return weights / weights.sum()


def _validation_loss(data: Dataset, inputs: Inputs, rows: np.ndarray) -> float:
    label = data.label[rows]
    with torch.no_grad():
        logits = inputs.network.classifier(inputs.latents(torch.from_numpy(rows))).cpu()
    return functional.cross_entropy(logits, torch.from_numpy(label), _class_weights(label, len(data.classes))).item()


def _refresh_batch_norms(inputs: Inputs, sample: Tensor, batch_size: int) -> None:
    """Measure the statistics under the final weights, with dropout off as it is at prediction."""
    network = inputs.network.eval()
    norms = [module for module in network.modules() if isinstance(module, nn.modules.batchnorm._BatchNorm)]
    norms = [norm for norm in norms if all(weight.requires_grad for weight in norm.parameters())]
    if not norms:
        return
    for norm in norms:
        norm.train()
    with torch.no_grad():
        for seen, part in enumerate(sample.tensor_split(max(1, len(sample) // batch_size)), start=1):
            for norm in norms:
                norm.momentum = 1 / seen
            network.encode_fixed(inputs.fixed(part))
