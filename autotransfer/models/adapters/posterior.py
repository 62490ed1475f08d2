"""The posterior of a person's own class means, from labels, or from EM where trials have none."""

import torch
from torch import Tensor

from autotransfer.models.adapters.base import Adapter, State, adapters
from autotransfer.models.adapters.memberships import Memberships
from autotransfer.models.committee import Readings

ROUNDS = 6


@adapters.register("posterior")
class Posterior(Adapter):
    """Learns the person's offset b and their class offsets d, as `models/population.py` defines them."""

    def learn(self, seen: Readings, label: Tensor) -> State:
        prior, z = self.committee.prior, seen.coordinates
        members = Memberships(seen.logits, label, self.committee.usual_shares)
        if members.any_unknown:
            members.update(prior.shifted(members.counts, z.sum(0)).logits(z))
            squares = z.square()
            for _ in range(ROUNDS):
                members.update(self._without_own_pull(z, squares, members))
        means, variance, _ = prior.posterior(members.counts, members.shares.T @ z)
        return prior.belief(means, variance)._asdict()

    def _without_own_pull(self, z: Tensor, squares: Tensor, members: Memberships) -> Tensor:
        """Each trial's logits as if it had not moved its class's mean. Otherwise EM would keep its first guess."""
        prior = self.committee.prior
        means, variance, pull = prior.posterior(members.counts, members.shares.T @ z)
        pull = pull * (prior.evidence / variance)
        distance = torch.addmm((means.square() * pull).sum(1), squares, pull.T).addmm_(z, (means * pull).T, alpha=-2)
        return prior.belief(means, variance).logits(z) - members.shares * distance
