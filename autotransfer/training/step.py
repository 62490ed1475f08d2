"""One update of the network."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.censors.censor import Censor
from autotransfer.training.inputs import Inputs
from autotransfer.training.network import hidden_layers


class Step:
    """Minimises the class-weighted task loss plus `strength` times the censor's penalty, in one encoder pass."""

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
        learnt = [weight for weight in (*network.parameters(), *self.projection.parameters()) if weight.requires_grad]
        self.optimizer = torch.optim.AdamW(learnt, config.learning_rate, weight_decay=config.weight_decay, fused=True)

    def task_loss(self, logits: Tensor, label: Tensor) -> Tensor:
        return functional.cross_entropy(logits, label, self.class_weights, label_smoothing=self.config.label_smoothing)

    def __call__(self, rows: Tensor, label: Tensor, nuisance: Tensor, strength: float) -> Tensor:
        """Returns the task loss and the penalty, as two values."""
        z = self.network.encode_fixed(self.inputs.fixed(rows))
        loss = self.task_loss(self.network.classifier(z), label)
        penalty = self.censor(self.projection(z), nuisance, label) if self.censor else loss.new_zeros(())
        self.optimizer.zero_grad()
        (loss + strength * penalty).backward()
        self.optimizer.step()
        self.network.encoder.constrain()
        return torch.stack([loss.detach(), penalty.detach()])
