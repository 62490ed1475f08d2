"""The one training loop."""

import math
import time
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor, nn

from autotransfer.candidates.features import set_gain
from autotransfer.candidates.networks.batches import Batches, subset
from autotransfer.candidates.networks.censors.nuisance import censored_levels
from autotransfer.candidates.networks.checkpoints import Checkpoint
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.candidates.networks.policies import Policy, policies
from autotransfer.candidates.networks.policies.learner import PolicyLearner, set_aside
from autotransfer.candidates.networks.randomness import repeatable
from autotransfer.candidates.networks.step import Step
from autotransfer.errors import InputError
from autotransfer.features.store import feature_store
from autotransfer.models.decoders.network import Network
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.sampling import codes_of
from autotransfer.trials.weights import bands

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
) -> Trained:
    """Train one network. A pure function of its arguments, unless `seconds` ends it early.

    Leaves torch's random state as it found it.
    """
    # As tensors name it: "cuda" is "cuda:0" to them.
    device = torch.empty(0, device=device or best_device()).device
    deadline = time.perf_counter() + seconds
    try:
        return _train(data, config, fold, seed, device, seconds)
    except torch.OutOfMemoryError:
        feature_store.give_up(device)
    # Out here the first attempt's tensors are freed. The second streams its batches from the host.
    return _train(data, config, fold, seed, device, _left_until(deadline))


def _train(data: Dataset, config: Config, fold: Fold, seed: int, device: torch.device, seconds: float) -> Trained:
    rng = np.random.default_rng([seed, fold.index])
    with repeatable(int(rng.integers(2**62)), device), torch.enable_grad():
        rows = subset(data, data.training_rows(fold.train), config, rng)
        policy, shortened = None, False
        if config.policy:
            deadline = time.perf_counter() + seconds
            policy_rng = np.random.default_rng([seed, fold.index, 1])
            policy, shortened = _learn_policy(data, config, rows, policy_rng, device, POLICY_TIME_SHARE * seconds)
            seconds = _left_until(deadline)
        fitting = _Fitting(data, config, rows, rng, device, policy)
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
    ) -> None:
        self._data, self._config = data, config
        self.shortened = False
        self.inputs = Inputs(data, Network(config, data.signal, len(data.classes)).to(device))
        self._sample = torch.from_numpy(rng.permutation(rows)[:STATISTICS_TRIALS])
        _initialise(self.inputs, data, rows, self._sample)
        self._rows, self._nuisances = (
            torch.from_numpy(rows),
            torch.from_numpy(censored_levels(data, rows, config.nuisance)),
        )
        target = data.target[rows]
        stratum = bands(target, codes_of(data.subject[rows]))
        strata = data.task.width if data.task.has_classes else int(stratum.max()) + 1
        self._stratum = torch.from_numpy(stratum)
        # The network learns values in units of their spread, and `run` ends by turning its outputs into the target's.
        self._unit = None if data.task.has_classes else (target.mean(0), target.std(0) + np.float32(1e-30))
        self._target = self._standardised(target)
        # Runs of one session serve either nuisance, so no key of the censor changes the batches. A column that belongs
        # to people needs many people in each.
        self._batches = Batches(data.session[rows], strata, config, rng, grouped=not data.nuisance)
        levels = (self._nuisances.amax(0) + 1).clamp_min(1).tolist()
        self.step = Step(self.inputs, config, _class_weights(stratum, strata).to(device), levels, policy)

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
                validation_loss, validation_accuracy = self._loss_and_score(validation)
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
        if self._unit:
            self.inputs.network.rescale_outputs(*map(torch.from_numpy, self._unit))
        return dict(curves)

    def _standardised(self, target: np.ndarray) -> Tensor:
        return torch.from_numpy((target - self._unit[0]) / self._unit[1] if self._unit else target)

    def _loss_and_score(self, rows: np.ndarray) -> tuple[float, float]:
        task, target = self._data.task, self._standardised(self._data.target[rows])
        with torch.no_grad():
            scores = self.inputs.network.classifier(self.inputs.latents(torch.from_numpy(rows))).cpu()
        weights = _class_weights(target.numpy(), task.width)[target] if task.has_classes else torch.ones(len(rows))
        loss = task.loss(scores, target) @ weights / weights.sum()
        return loss.item(), task.score(target.numpy(), scores.numpy(), self._target.numpy())

    def _epoch(self, epoch: int, learner: PolicyLearner | None) -> list[float]:
        """Returns the mean task loss and penalty. Indices go to the device once, and these two come back once."""
        config, device, steps = self._config, self.inputs.device, len(self._batches)
        if config.schedule == "inverse_sqrt":
            self.step.optimizer.param_groups[0]["lr"] = config.learning_rate / math.sqrt(epoch)
        self.inputs.network.train()
        positions = list(self._batches)
        order = torch.from_numpy(np.concatenate(positions))
        rows, target = self._rows[order].to(self.step.rows_device), self._target[order].to(device)
        columns = rows, target, self._nuisances[order], self._stratum[order]
        batches = zip(*(column.split([len(batch) for batch in positions]) for column in columns), strict=True)
        warmup_steps = config.warmup * config.epochs * steps
        total = torch.zeros(2, device=device)
        for done, (batch, label, nuisance, host_label) in enumerate(batches, start=(epoch - 1) * steps):
            strength = config.strength * (min(1.0, done / warmup_steps) if warmup_steps else 1.0)
            total += self.step(batch, label, nuisance, strength, host_label)
            if learner:
                learner()
        return (total / steps).tolist()


def _initialise(inputs: Inputs, data: Dataset, rows: np.ndarray, sample: Tensor) -> None:
    """Set the gain, and whatever the encoder takes from a `sample` of the training `rows` before it is trained."""
    network, encoder, power = inputs.network, inputs.network.encoder, data.power[rows]
    with torch.no_grad():
        if network.config.normalize == "global" and (network.limit.band or network.config.band):
            parts = sample.split(inputs.chunk)
            power = np.array([inputs.scaled(part).double().var(-1).mean().item() for part in parts])
        set_gain(network, power)
        if encoder.uses_labels:
            features = torch.cat([inputs.fixed(part) for part in sample.split(inputs.chunk)])
            label = torch.from_numpy(data.target[sample.numpy()]).to(inputs.device)
            encoder.fit_features(encoder.rescale(features, network.gain), label)
        encoder.calibrate(encoder.rescale(inputs.fixed(sample[: 8 * inputs.chunk]), network.gain))


def _class_weights(label: np.ndarray, classes: int) -> Tensor:
    counts = torch.from_numpy(np.bincount(label, minlength=classes))
    weights = torch.where(counts > 0, 1 / counts, 0.0)
    return weights / weights.sum()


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
