"""The E-step that the adapters share: how much each trial belongs to each class."""

from torch import Tensor
from torch.nn import functional

from autotransfer.models.adapters.base import NO_LABEL

# Added to each class's count on average, so that a class which seems absent can still be found.
PSEUDO_COUNT = 2.0


class Memberships:
    """`shares`, (trials, classes), is one-hot for labelled trials.

    The others start from the zero-shot `logits` and the classes' `usual` frequencies.
    """

    def __init__(self, logits: Tensor, label: Tensor, usual: Tensor) -> None:
        self._pseudo_counts = PSEUDO_COUNT * len(usual) * usual
        self._unknown = (label == NO_LABEL)[:, None]
        self.any_unknown = bool(self._unknown.any())
        self._given = functional.one_hot(label.clamp(min=0), logits.shape[1]).to(logits)
        self.shares = (logits + usual.log()).softmax(1).where(self._unknown, self._given)

    @property
    def counts(self) -> Tensor:
        return self.shares.sum(0)

    def update(self, logits: Tensor) -> None:
        """Assign the unlabelled trials anew, with the class frequencies that they had until now as the prior."""
        frequencies = (self.shares * self._unknown).sum(0) + self._pseudo_counts
        self.shares = (logits + frequencies.log()).softmax(1).where(self._unknown, self._given)
