"""One update of the network."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.adamw import AdamW
from autotransfer.censors.censor import Censor
from autotransfer.training.augmentations import augment
from autotransfer.training.evolution import evolutions
from autotransfer.training.evolution.drift import shifted_drift
from autotransfer.training.inputs import Inputs
from autotransfer.training.network import hidden_layers


class Step:
    """Minimises the class-weighted task loss plus `strength` times the censor's penalty, in one encoder pass.

    With evolution, the task loss is the mean of that on the batch and that on the evolved batch.
    """

    def __init__(self, inputs: Inputs, class_weights: Tensor, nuisances: int) -> None:
        self.inputs = inputs
        self.network = network = inputs.network
        self.config = config = network.config
        self.class_weights = class_weights
        width = network.encoder.latent
        self.censor = None
        self.projection = nn.Sequential()
        if config.censored:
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
        learnt = [weight for weight in (*network.parameters(), *self.projection.parameters()) if weight.requires_grad]
        self.optimizer = AdamW(learnt, config.learning_rate, config.weight_decay)

    def task_loss(self, logits: Tensor, label: Tensor) -> Tensor:
        return functional.cross_entropy(logits, label, self.class_weights, label_smoothing=self.config.label_smoothing)

    def __call__(self, rows: Tensor, label: Tensor, nuisance: Tensor, strength: float) -> Tensor:
        """Returns the task loss on the batch as it was given, and the penalty, as two values."""
        network, magnitudes = self.network, self.config.augment
        x = augment(self.inputs.scaled(rows), magnitudes, network.signal.sfreq) if magnitudes else None
        z = network.encode_fixed(self.inputs.fixed(rows)) if x is None else network.encode(x)
        loss = self.task_loss(network.classifier(z), label)
        objective, penalty = loss, loss.new_zeros(())
        if self.censor:
            penalty = self.censor(self.projection(z), nuisance, label)
            # Evolution adds a second task loss. AdamW ignores the overall scale, so doubling this takes their mean.
            objective = loss + (2 if self.evolution else 1) * strength * penalty
        objective.backward()
        if self.evolution:
            with shifted_drift(network, label, self.evolution.options.beta) as drift:
                evolved = self.evolution(self.inputs.scaled(rows) if x is None else x, drift)
            self.task_loss(network(evolved), label).backward()
        self.optimizer.step()
        network.encoder.constrain()
        return torch.stack([loss.detach(), penalty.detach()])
