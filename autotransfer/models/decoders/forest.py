"""The decoder of a forest: all its trees as one table of nodes, which are walked together."""

from torch import Tensor

from autotransfer.features.base import Signal
from autotransfer.features.dense_head import FixedFeatures
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.models.decoders.base import Decoder, decoders
from autotransfer.models.decoders.exact_head import Linear, Solved

DEPTH = 14


class Trees(Solved):
    """Maps feature vectors to the mean of the leaves that they reach. A leaf is its own child."""

    roots: Tensor
    """(trees,)"""
    feature: Tensor
    """(nodes,)"""
    threshold: Tensor
    """(nodes,): a feature above it leads to the second child."""
    children_of: Tensor
    """(2 × nodes,)"""
    value: Tensor
    """(nodes, outputs)"""
    floor: Tensor
    """For class shares: what is added before their logarithm is taken. Empty for continuous values."""

    def __init__(self) -> None:
        super().__init__("roots", "feature", "threshold", "children_of", "value", "floor")
        self.register_load_state_dict_post_hook(_as_indices)

    def forward(self, vectors: Tensor, trees: slice = slice(None)) -> Tensor:
        node = self.roots[trees].expand(len(vectors), -1)
        for _ in range(DEPTH):
            above = vectors.gather(1, self.feature[node]) > self.threshold[node]
            node = self.children_of[2 * node + above.long()]
        mean = self.value[node].mean(1)
        return (mean + self.floor).log() if len(self.floor) else mean


def _as_indices(trees: Trees, _: object) -> None:
    """`Solved` loads every tensor as floats, which hold an index below 2²⁴ exactly."""
    trees.roots, trees.feature, trees.children_of = trees.roots.long(), trees.feature.long(), trees.children_of.long()


@decoders.register("forest")
class Forest(Decoder):
    """Any encoder's feature vector under trees. Its latent is their log class shares, or their values."""

    differentiable = False
    classifier: Linear

    def __init__(self, config: Architecture, signal: Signal) -> None:
        super().__init__(config, signal)
        if isinstance(self.encoder, FixedFeatures):
            self.encoder.drop_head()
        self.trees = Trees()
        self.classifier = Linear()
        self.eval().requires_grad_(False)

    def latent_of(self, features: Tensor) -> Tensor:
        return self.trees(self.encoder.feature_vector(features))
