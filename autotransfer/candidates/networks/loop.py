"""The one training loop."""

import math
import time
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.candidates.networks.batches import Batches
from autotransfer.candidates.networks.cache import cache
from autotransfer.candidates.networks.checkpoints import Checkpoint
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.candidates.networks.policies import Policy, policies
from autotransfer.candidates.networks.policies.learner import PolicyLearner, set_aside
from autotransfer.candidates.networks.randomness import repeatable
from autotransfer.candidates.networks.step import Step
from autotransfer.candidates.networks.subsets import subset
from autotransfer.errors import InputError
from autotransfer.models.decoders.network import Network
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.tasks import balanced_accuracy

STATISTICS_TRIALS = 2048
# Under a time limit: the share of it that learning a policy may take.
POLICY_TIME_SHARE = 0.7


class DivergedError(InputError):
    """The loss or the weights stopped being finite."""


@dataclass(frozen=True)
class Trained:
    """A trained network, `inputs.network`, in evaluation mode, with the `rows` of the trials that it was trained on.

    `metrics` are further figures of the training, which the ledger stores with the fit: what a policy learnt, and
    `shortened`, which is there only if the time limit changed the result.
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

    Leaves torch's random state as it found it. With `format_1`, trials, batches and random numbers are those of a
    search of that format, so that resuming one does not mix two ways of training.
    """
    # As tensors name it: "cuda" is "cuda:0" to them.
    device = torch.empty(0, device=device or best_device()).device
    deadline = time.perf_counter() + seconds
    try:
        return _train(data, config, fold, seed, device, seconds, format_1)
    except torch.OutOfMemoryError:
        cache.give_up(device)
    # Out here the first attempt's tensors are freed. The second streams its batches from the host.
    return _train(data, config, fold, seed, device, _left_until(deadline), format_1)


def _train(
    data: Dataset, config: Config, fold: Fold, seed: int, device: torch.device, seconds: float, format_1: bool
) -> Trained:
    rng = np.random.default_rng([seed, fold.index])
    with repeatable(int(rng.integers(2**62)), device), torch.enable_grad():
        rows = subset(data, data.rows_of(fold.train) if format_1 else data.training_rows(fold.train), config, rng)
        policy, shortened = None, False
        if config.policy:
            deadline = time.perf_counter() + seconds
            policy_rng = np.random.default_rng([seed, fold.index, 1])
            policy, shortened = _learn_policy(data, config, rows, policy_rng, device, POLICY_TIME_SHARE * seconds)
            seconds = _left_until(deadline)
        fitting = _Fitting(data, config, rows, rng, device, policy, format_1)
        curves = fitting.run(data.rows_of(fold.validation), seconds)
    network = fitting.inputs.network.eval()
    if not all(value.isfinite().all() for value in network.state_dict().values()):
        raise DivergedError("Training diverged: the weights are not finite. Lower learning_rate or strength.")
    metrics = policy.metrics() if policy else {}
    if shortened or fitting.shortened:
        metrics["shortened"] = 1.0
    return Trained(fitting.inputs, rows, curves, metrics)


def _learn_policy(
    data: Dataset, config: Config, rows: np.ndarray, rng: np.random.Generator, device: torch.device, seconds: float
) -> tuple[Policy, bool]:
    """Learn the config's policy beside a network that is then discarded. Also returns whether time ran out.

    That network has no censor and no evolution, so a config and its twin learn the same policy.
    """
    kind = policies[str(config.policy)]
    policy = kind(kind.Options.parse(config.policy_options), len(data.classes), data.signal.sfreq)
    plain = {"censor": None, "evolution": None, "checkpoint": "last", "patience": None}
    config = Config.parse(config.as_dict() | plain | {"epochs": policy.options.search_epochs or config.epochs})
    rows, aside = set_aside(data, rows, policy.options.aside, rng)
    with repeatable(int(rng.integers(2**62)), device):
        fitting = _Fitting(data, config, rows, rng, device, policy)
        learner = PolicyLearner(policy, fitting.inputs, fitting.step.class_weights, data.target, rows, aside)
        fitting.run(rows[:0], seconds, learner)
    return policy, fitting.shortened


def _left_until(deadline: float) -> float:
    """Seconds, and always enough to start one epoch."""
    return max(deadline - time.perf_counter(), 1e-9)


class _Fitting:
    """A new network on its way through the epochs."""

    def __init__(
        self,
        data: Dataset,
        config: Config,
        rows: np.ndarray,
        rng: np.random.Generator,
        device: torch.device,
        policy: Policy | None,
        format_1: bool = False,
    ) -> None:
        self._data, self._config = data, config
        self.shortened = False
        self.inputs = Inputs(data, Network(config, data.signal, len(data.classes)).to(device))
        self._sample = torch.from_numpy(rng.permutation(rows)[:STATISTICS_TRIALS])
        _calibrate(self.inputs, data, rows, self._sample)
        self._batches = _batches(data, config, rows, rng, format_1)
        nuisance = np.unique(_nuisance(data, config)[rows], return_inverse=True)[1]
        self._columns = torch.from_numpy(np.stack([rows, data.target[rows], nuisance]))
        class_weights = _class_weights(data.target[rows], len(data.classes)).to(device)
        self.step = Step(self.inputs, config, class_weights, int(nuisance.max()) + 1, policy, format_1)

    def run(
        self, validation: np.ndarray, seconds: float, learner: PolicyLearner | None = None
    ) -> dict[str, list[float]]:
        """Train, and leave the network at its checkpoint. Returns the curves."""
        config, curves = self._config, defaultdict(list)
        checkpoint = Checkpoint(self.inputs.network, config)
        start = time.perf_counter()
        for epoch in range(1, config.epochs + 1):
            loss, penalty = self._epoch(epoch, learner)
            if not math.isfinite(loss + penalty):
                raise DivergedError(
                    f"Training diverged in epoch {epoch}: the loss is not finite. Lower learning_rate or strength."
                )
            curves["train_loss"].append(loss)
            if config.censored:
                curves["penalty"].append(penalty)
            validation_loss, validation_accuracy = math.inf, -math.inf
            if len(validation):
                validation_loss, validation_accuracy = _loss_and_accuracy(self._data, self.inputs, validation)
                curves["validation_loss"].append(validation_loss)
            progress = max(epoch / config.epochs, (time.perf_counter() - start) / seconds)
            checkpoint.after_epoch(epoch, progress, validation_loss, validation_accuracy)
            if checkpoint.averages_at(progress) and not checkpoint.averages_at(epoch / config.epochs):
                self.shortened = True
            if epoch == config.epochs or checkpoint.out_of_patience(epoch):
                break
            if progress >= 1:
                self.shortened = True
                break
        checkpoint.restore()
        if checkpoint.stale_statistics:
            _refresh_batch_norms(self.inputs, self._sample, config.batch_size)
        return dict(curves)

    def _epoch(self, epoch: int, learner: PolicyLearner | None) -> list[float]:
        """Returns the mean task loss and penalty. Indices go to the device once, and these two come back once."""
        config, device, steps = self._config, self.inputs.device, len(self._batches)
        if config.schedule == "inverse_sqrt":
            self.step.optimizer.param_groups[0]["lr"] = config.learning_rate / math.sqrt(epoch)
        self.inputs.network.train()
        positions = list(self._batches)
        rows, labels, nuisances = self._columns[:, torch.from_numpy(np.concatenate(positions))]
        columns = rows.to(self.step.rows_device), labels.to(device), nuisances, labels
        batches = zip(*(column.split([len(batch) for batch in positions]) for column in columns), strict=True)
        warmup_steps = config.warmup * config.epochs * steps
        total = torch.zeros(2, device=device)
        for done, (batch, label, nuisance, host_label) in enumerate(batches, start=(epoch - 1) * steps):
            strength = config.strength * (min(1.0, done / warmup_steps) if warmup_steps else 1.0)
            total += self.step(batch, label, nuisance, strength, host_label)
            if learner:
                learner()
        return (total / steps).tolist()


def _nuisance(data: Dataset, config: Config) -> np.ndarray:
    """Where the data name no sessions, each subject is one. That serves `auto`."""
    return data.subject if config.nuisance == "subject" else data.session


def _batches(data: Dataset, config: Config, rows: np.ndarray, rng: np.random.Generator, format_1: bool) -> Batches:
    if format_1:
        grouped = config.censored or config.subjects_per_batch is not None
        return Batches(_nuisance(data, config)[rows], len(data.classes), config, rng, grouped)
    # Runs of one session serve either nuisance, so no key of the censor changes the batches.
    return Batches(data.session[rows], len(data.classes), config, rng)


def _calibrate(inputs: Inputs, data: Dataset, rows: np.ndarray, sample: Tensor) -> None:
    """Set the gain, and whatever the encoder takes from a `sample` of the training `rows` before it is trained."""
    network, encoder, power = inputs.network, inputs.network.encoder, data.power[rows]
    with torch.no_grad():
        if network.config.normalize == "global":
            if network.config.band:
                power = np.array(
                    [inputs.scaled(part).double().var(-1).mean().item() for part in sample.split(inputs.chunk)]
                )
            network.gain.fill_(1 / math.sqrt(power.mean() or 1.0))
        if encoder.uses_labels:
            features = torch.cat([inputs.fixed(part) for part in sample.split(inputs.chunk)])
            label = torch.from_numpy(data.target[sample.numpy()]).to(inputs.device)
            encoder.fit_features(encoder.rescale(features, network.gain), label)
        encoder.calibrate(encoder.rescale(inputs.fixed(sample[: 8 * inputs.chunk]), network.gain))


def _class_weights(label: np.ndarray, classes: int) -> Tensor:
    counts = torch.from_numpy(np.bincount(label, minlength=classes))
    weights = torch.where(counts > 0, 1 / counts, 0.0)
    return weights / weights.sum()


def _loss_and_accuracy(data: Dataset, inputs: Inputs, rows: np.ndarray) -> tuple[float, float]:
    label = data.target[rows]
    with torch.no_grad():
        logits = inputs.network.classifier(inputs.latents(torch.from_numpy(rows))).cpu()
    loss = functional.cross_entropy(logits, torch.from_numpy(label), _class_weights(label, len(data.classes)))
    return loss.item(), balanced_accuracy(label, logits.argmax(1).numpy())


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
