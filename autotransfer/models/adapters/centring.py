"""Move a person's mean onto that of the training subjects."""

from torch import Tensor

from autotransfer.models.adapters.base import ONLINE, UNLABELLED, Adapter, State, adapters
from autotransfer.models.committee import Readings
from autotransfer.models.population import Prior


@adapters.register("centring")
class Centring(Adapter):
    """Takes the mean of the person's trials for their offset.

    That is biased where one class prevails. The search also measures it on such recordings, and weighs it accordingly.
    """

    ways = (UNLABELLED, ONLINE)

    def learn(self, seen: Readings, label: Tensor) -> State:
        return centred(self.committee.prior, seen.coordinates)


def centred(prior: Prior, z: Tensor) -> State:
    """The classifier of a person whose trials `z` hold every class equally often."""
    classes = len(prior.means)
    return prior.shifted(z.new_full((classes,), len(z) / classes), z.sum(0))._asdict()
