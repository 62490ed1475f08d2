"""The posterior of a person's offset, with their class shares estimated by EM."""

from torch import Tensor

from autotransfer.models.adapters.base import Adapter, State, adapters
from autotransfer.models.adapters.memberships import Memberships
from autotransfer.models.committee import Readings

ROUNDS = 5


@adapters.register("offset")
class Offset(Adapter):
    """Shifts all classes alike. Unlike centring, it allows for a recording in which one class prevails."""

    def learn(self, seen: Readings, label: Tensor) -> State:
        prior, z = self.committee.prior, seen.coordinates
        members = Memberships(seen.logits, label, self.committee.usual_shares)
        total = z.sum(0)
        for _ in range(ROUNDS if members.any_unknown else 0):
            belief = prior.shifted(members.counts, total)
            members.update(belief.logits(z))
        return prior.shifted(members.counts, total)._asdict()
