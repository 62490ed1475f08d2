"""One update of the network."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.adamw import AdamW
from autotransfer.candidates.networks.augmentations import augment
from autotransfer.candidates.networks.censors.censor import Censor
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.evolution import Evolution, evolutions
from autotransfer.candidates.networks.evolution.base import shifted_drift
from autotransfer.candidates.networks.inputs import Inputs
from autotransfer.candidates.networks.policies import Policy
from autotransfer.candidates.networks.randomness import SeparateRandomness
from autotransfer.models.decoders.network import hidden_layers
from autotransfer.trials.chunks import keep_freed_memory


class Step:
    """Minimises the class-weighted task loss plus `strength` times the censor's penalty, in one encoder pass.

    With evolution, the task loss is the mean of that on the batch and that on the evolved batch.
    `class_weights` has one for each class, or each band of a continuous target. `levels` counts those of each nuisance:
    every nuisance has a censor of its own, and the penalty is their mean.
    """

    def __init__(
        self,
        inputs: Inputs,
        config: Config,
        class_weights: Tensor,
        levels: Sequence[int],
        policy: Policy | None = None,
    ) -> None:
        self.inputs = inputs
        self.network = network = inputs.network
        self.config = config
        self.class_weights = class_weights
        self.policy = policy
        self._changes_trials = bool(config.augment or config.evolution or policy)
        width = network.encoder.latent
        self.censors: list[Censor] = []
        self.projection = nn.Sequential()
        self._censor_random = SeparateRandomness(inputs.device)
        if config.censored:
            with self._censor_random():
                self.censors = [
                    Censor(
                        config.censor,
                        config.mode,
                        config.censor_options,
                        latent=width,
                        subjects=count,
                        classes=len(class_weights),
                        critic_steps=config.critic_steps,
                        device=inputs.device,
                        standardize=config.standardize_latent,
                        critic_learning_rate=config.critic_learning_rate,
                    )
                    for count in levels
                ]
                if config.projection:
                    self.projection = nn.Sequential(*hidden_layers(width, 2), nn.Linear(width, width)).to(inputs.device)
        self.evolution = None
        if config.evolution:
            dynamics = evolutions[config.evolution]
            self.evolution = dynamics(dynamics.Options.parse(config.evolution_options))
        weights = (*network.parameters(), *self.projection.parameters())
        self._learnt = [weight for weight in weights if weight.requires_grad]
        self.optimizer = AdamW(self._learnt, config.learning_rate, config.weight_decay)
        keep_freed_memory()

    @property
    def rows_device(self) -> torch.device:
        """Where the trials that a step reads are kept, and so where its `rows` belong."""
        return self.inputs.signal_device if self._changes_trials else self.inputs.fixed_device

    def task_loss(self, logits: Tensor, label: Tensor) -> Tensor:
        if not self.inputs.task.has_classes:
            return self.inputs.task.loss(logits, label).mean()
        return functional.cross_entropy(logits, label, self.class_weights, label_smoothing=self.config.label_smoothing)

    def __call__(
        self, rows: Tensor, label: Tensor, nuisance: Tensor, strength: float, host_label: Tensor | None = None
    ) -> Tensor:
        """Update the network on a batch. Returns the task loss before any evolution, and the penalty, as two values.

        `label`, the class or the standardised values, is on the network's device. Censors and policies sort the trials
        on the CPU: with `nuisance` (trials, nuisances) and `host_label`, the class or band, there, they need not wait.
        """
        network, x = self.network, None
        if host_label is None:
            host_label = label.cpu()
        if self._changes_trials:
            x = augment(self.inputs.scaled(rows), self.config.augment, network.signal.sfreq)
            if self.policy:
                x = self.policy(x, host_label)
            z = network.encode(x.requires_grad_(bool(self.evolution)))
        else:
            z = network.encode_fixed(self.inputs.fixed(rows))
        loss = self.task_loss(network.classifier(z), label)
        penalty = loss.new_zeros(())
        if self.censors:
            values = None if self.inputs.task.has_classes else label
            with self._censor_random():
                seen, columns = self.projection(z), nuisance.reshape(len(z), -1).T
                for censor, column in zip(self.censors, columns, strict=True):
                    penalty = penalty + censor(seen, column, host_label, values) / len(columns)
        if x is not None and self.evolution:
            # AdamW ignores the overall scale, so doubling the penalty takes the mean of the two task losses.
            evolved = self._evolve(self.evolution, x, label, loss, 2 * strength * penalty)
            self.task_loss(network(evolved), label).backward()
        else:
            (loss + strength * penalty).backward()
        self.optimizer.step()
        network.encoder.constrain()
        return torch.stack([loss.detach(), penalty.detach()])

    def _evolve(self, evolution: Evolution, x: Tensor, label: Tensor, loss: Tensor, penalty: Tensor) -> Tensor:
        """Evolve x, and take the batch's own gradients on the way. The first step follows them, saving a pass."""
        if self.censors:
            (slope,) = torch.autograd.grad(loss, x, retain_graph=True)
            (loss + penalty).backward(inputs=self._learnt)
        else:
            loss.backward()
            assert x.grad is not None
            slope = x.grad
        # From the weighted mean to the sum, so that every trial moves at one rate in a batch of any size.
        task = self.inputs.task
        weights = (self.class_weights[label] if task.has_classes else label.new_ones(len(label)))[:, None, None]
        with shifted_drift(self.network, label, evolution.options.beta, task.loss) as drift:
            return evolution(x.detach(), drift, slope.mul_(weights.sum() / weights))
