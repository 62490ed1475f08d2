"""Move a person's mean onto that of the training subjects."""

from torch import Tensor

from autotransfer.models.adapters.base import ONLINE, UNLABELLED, Adapter, State, adapters
from autotransfer.models.committee import Committee, Readings


@adapters.register("centring")
class Centring(Adapter):
    """Takes the mean of the person's trials for their offset.

    That is biased where the classes come in other shares than in training. The search also measures it on such
    recordings, and weighs it accordingly.
    """

    ways = (UNLABELLED, ONLINE)

    def learn(self, seen: Readings, label: Tensor) -> State:
        return centred(self.committee, seen.coordinates)


def centred(committee: Committee, z: Tensor) -> State:
    """The classifier of a person whose trials `z` hold each class as often as the training data did."""
    return committee.prior.shifted(len(z) * committee.usual_shares, z.sum(0))._asdict()
