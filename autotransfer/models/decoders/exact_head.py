"""The decoder that is solved in closed form: fixed features, reduced, under a linear classifier."""

import torch
from torch import Tensor, nn

from autotransfer.features.base import Signal
from autotransfer.features.dense_head import CLIP, FixedFeatures
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.models.decoders.base import Decoder, decoders

# The largest tensor. Its values are rounded to half precision when it is fitted.
HALF_PRECISION = "reduction.directions"


class Solved(nn.Module):
    """A layer whose tensors are computed, not trained. They take whatever shape they are given or were stored with."""

    def __init__(self, *names: str) -> None:
        super().__init__()
        for name in names:
            self.register_buffer(name, torch.empty(0))
        self.register_load_state_dict_pre_hook(_take_stored_shapes)


def _take_stored_shapes(module: nn.Module, state: dict[str, Tensor], prefix: str, *_: object) -> None:
    for name, _buffer in list(module.named_buffers(recurse=False)):
        if prefix + name in state:
            setattr(module, name, torch.empty(state[prefix + name].shape))


class Reduction(Solved):
    """Standardise, project onto fewer directions if there are many, and map through a Gaussian kernel if asked.

    A step whose tensors are empty is left out.
    """

    centre: Tensor
    scale: Tensor
    directions: Tensor
    """(reduced, features)"""
    landmarks: Tensor
    """(landmarks, reduced), divided by the kernel's width."""
    sharpness: Tensor
    """One over that width."""
    mixing: Tensor
    """(landmarks, landmarks): Nyström's map from similarities to features."""
    offset: Tensor

    def __init__(self) -> None:
        super().__init__("centre", "scale", "directions", "landmarks", "sharpness", "mixing", "offset")

    def forward(self, vectors: Tensor) -> Tensor:
        z = self.projected(self.standardised(vectors))
        return torch.addmm(self.offset, self.similarities(z), self.mixing) if len(self.landmarks) else z

    def standardised(self, vectors: Tensor) -> Tensor:
        return (vectors - self.centre).mul_(self.scale).clamp(-CLIP, CLIP)

    def projected(self, standardised: Tensor) -> Tensor:
        return standardised @ self.directions.T if len(self.directions) else standardised

    def similarities(self, z: Tensor) -> Tensor:
        """exp(−‖z − landmark‖² / width²), (trials, landmarks)."""
        z = z * self.sharpness
        exponent = torch.addmm(self.landmarks.square().sum(1), z, self.landmarks.T, beta=-1, alpha=2)
        return exponent.sub_(z.square().sum(1, keepdim=True)).clamp(min=-30).exp()


class Linear(Solved):
    weight: Tensor
    """(classes, latent)"""
    bias: Tensor

    def __init__(self) -> None:
        super().__init__("weight", "bias")

    def forward(self, z: Tensor) -> Tensor:
        return torch.addmm(self.bias, z, self.weight.T)


@decoders.register("exact")
class ExactHead(Decoder):
    """Any encoder's feature vector under a linear discriminant. `candidates/heads/` solves it."""

    classifier: Linear

    def __init__(self, config: Architecture, signal: Signal) -> None:
        super().__init__(config, signal)
        if isinstance(self.encoder, FixedFeatures):
            self.encoder.drop_head()
        self.reduction = Reduction()
        self.classifier = Linear()
        self.eval().requires_grad_(False)

    def tensors(self) -> dict[str, Tensor]:
        tensors = super().tensors()
        return tensors | {HALF_PRECISION: tensors[HALF_PRECISION].half()}

    def latent_of(self, features: Tensor) -> Tensor:
        return self.reduction(self.encoder.feature_vector(features))
