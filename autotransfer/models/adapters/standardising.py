"""Standardise each channel's statistics within the person, under a head that was fitted to people treated alike."""

import torch
from torch import Tensor

from autotransfer.models.adapters.base import ONLINE, UNLABELLED, Adapter, State, adapters
from autotransfer.models.committee import Readings
from autotransfer.models.statistics import Training, group_means, whitening

RIDGE, CLIP = 0.05, 5.0
# This share of the training people's variance is added to a person's own, which may be none.
USUAL_SHARE = 0.02


@adapters.register("standardising")
class Standardising(Adapter):
    """Removes the person's scale as well as their offset, which suits levels such as heart rate or skin conductance."""

    ways = (UNLABELLED, ONLINE)
    tasks = ("classification", "regression")

    def study(self, training: Training) -> State:
        values, person = training.statistics.flatten(1), training.person.unique(return_inverse=True)[1]
        values = values - group_means(values, person)[person]
        variance = group_means(values.square(), person)
        floor = USUAL_SHARE * variance.quantile(0.5, dim=0) + 1e-4 * variance.mean(0) + 1e-30
        z = (values * (variance + floor).rsqrt()[person]).clamp(-CLIP, CLIP)
        ridge = RIDGE + 2 * z.shape[1] / len(z)
        if not self.committee.has_classes:
            basis, mean = whitening(z, ridge), training.target.mean(0)
            return {"floor": floor, "weight": (training.target - mean).T @ z @ basis @ basis.T / len(z), "bias": mean}
        means = group_means(z, training.target, len(self.committee.usual_shares))
        basis = whitening(z - means[training.target], ridge)
        weight = means @ basis @ basis.T
        return {"floor": floor, "weight": weight, "bias": -(weight * means).sum(1) / 2}

    def applies(self) -> bool:
        return "standardising" in self.committee.studied

    def learn(self, seen: Readings, label: Tensor) -> State:
        assert seen.statistics is not None
        variance, mean = torch.var_mean(seen.statistics.flatten(1), dim=0, correction=0)
        return {"mean": mean, "scale": (variance + self.committee.studied["standardising"]["floor"]).rsqrt()}

    def logits(self, state: State, trials: Readings) -> Tensor:
        assert trials.statistics is not None
        head = self.committee.studied["standardising"]
        z = ((trials.statistics.flatten(1) - state["mean"]) * state["scale"]).clamp(-CLIP, CLIP)
        return torch.addmm(head["bias"], z, head["weight"].T)
