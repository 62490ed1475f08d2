"""One update of the network."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.adamw import AdamW
from autotransfer.censors.censor import Censor
from autotransfer.models.network import hidden_layers
from autotransfer.training.augmentations import augment
from autotransfer.training.config import Config
from autotransfer.training.evolution import Evolution, evolutions
from autotransfer.training.evolution.drift import shifted_drift
from autotransfer.training.inputs import Inputs
from autotransfer.training.randomness import SeparateRandomness


class Step:
    """Minimises the class-weighted task loss plus `strength` times the censor's penalty, in one encoder pass.

    With evolution, the task loss is the mean of that on the batch and that on the evolved batch.
    """

    def __init__(self, inputs: Inputs, config: Config, class_weights: Tensor, nuisances: int) -> None:
        self.inputs = inputs
        self.network = network = inputs.network
        self.config = config
        self.class_weights = class_weights
        width = network.encoder.latent
        self.censor = None
        self.projection = nn.Sequential()
        self._censor_random = SeparateRandomness(inputs.device)
        if config.censored:
            with self._censor_random():
                self.censor = Censor(
                    config.censor,
                    config.mode,
                    config.censor_options,
                    latent=width,
                    subjects=nuisances,
                    classes=len(class_weights),
                    critic_steps=config.critic_steps,
                    device=inputs.device,
                )
                if config.projection:
                    self.projection = nn.Sequential(*hidden_layers(width, 2), nn.Linear(width, width)).to(inputs.device)
        self.evolution = None
        if config.evolution:
            dynamics = evolutions[config.evolution]
            self.evolution = dynamics(dynamics.Options.parse(config.evolution_options))
        weights = (*network.parameters(), *self.projection.parameters())
        self._learnt = [weight for weight in weights if weight.requires_grad]
        self.optimizer = AdamW(self._learnt, config.learning_rate, config.weight_decay)
        _keep_freed_memory()

    def task_loss(self, logits: Tensor, label: Tensor) -> Tensor:
        return functional.cross_entropy(logits, label, self.class_weights, label_smoothing=self.config.label_smoothing)

    def __call__(self, rows: Tensor, label: Tensor, nuisance: Tensor, strength: float) -> Tensor:
        """Returns the task loss before any evolution, and the penalty, as two values."""
        network, x = self.network, None
        if self.config.augment or self.evolution:
            x = augment(self.inputs.scaled(rows), self.config.augment, network.signal.sfreq)
            z = network.encode(x.requires_grad_(bool(self.evolution)))
        else:
            z = network.encode_fixed(self.inputs.fixed(rows))
        loss = self.task_loss(network.classifier(z), label)
        penalty = loss.new_zeros(())
        if self.censor:
            with self._censor_random():
                penalty = self.censor(self.projection(z), nuisance, label)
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
        """Takes the batch's own gradients on the way. The first step follows them, which saves a pass."""
        if self.censor:
            (slope,) = torch.autograd.grad(loss, x, retain_graph=True)
            (loss + penalty).backward(inputs=self._learnt)
        else:
            loss.backward()
            assert x.grad is not None
            slope = x.grad
        # From the weighted mean to the sum, so that every trial moves at one rate in a batch of any size.
        weights = self.class_weights[label][:, None, None]
        with shifted_drift(self.network, label, evolution.options.beta) as drift:
            return evolution(x.detach(), drift, slope.mul_(weights.sum() / weights))


def _keep_freed_memory() -> None:
    """Once glibc has freed a block of nearly 32 MB, it keeps smaller ones for reuse (mallopt(3), M_MMAP_THRESHOLD).

    Until then it may return them to the system after every step, and the page faults take up to a third of the next.
    """
    torch.empty(2**25 - 2**16, dtype=torch.uint8)
