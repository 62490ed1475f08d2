"""Learn a person's errors in continuous values from their labelled trials, by kernel ridge regression."""

import torch
from torch import Tensor

from autotransfer.models.adapters.base import CALIBRATED, COMBINED, Adapter, State, adapters, is_labelled
from autotransfer.models.committee import Readings
from autotransfer.trials.sampling import evenly_spaced

MOST_TRIALS, NOISE, CLIP = 1024, 1.0, 6.0


@adapters.register("errors")
class Errors(Adapter):
    """The kernel is a constant for the person's offset, plus a linear and a Gaussian one of `inputs`."""

    ways = (CALIBRATED, COMBINED)
    tasks = ("regression",)

    def inputs(self, trials: Readings) -> Tensor:
        """(trials, values), from which the errors are predicted."""
        known = trials.coordinates if trials.statistics is None else trials.statistics.flatten(1)
        return torch.cat([trials.logits, known], 1)

    def learn(self, seen: Readings, label: Tensor) -> State:
        rows = is_labelled(label).nonzero()[:, 0]
        rows = rows[evenly_spaced(len(rows), MOST_TRIALS)]
        inputs = self.inputs(seen)[rows]
        spread, mean = torch.std_mean(inputs, dim=0, correction=0)
        state = {"mean": mean, "scale": torch.where(spread > 1e-5 * mean.abs(), 1 / spread, 0)}
        state["points"] = points = _scaled(inputs, state)
        gram = _kernel(points, points).double() + NOISE * torch.eye(len(rows))
        return state | {"weights": torch.linalg.solve(gram, (label - seen.logits)[rows].double()).float()}

    def logits(self, state: State, trials: Readings) -> Tensor:
        return trials.logits + _kernel(_scaled(self.inputs(trials), state), state["points"]) @ state["weights"]


def _scaled(inputs: Tensor, state: State) -> Tensor:
    return ((inputs - state["mean"]) * state["scale"]).clamp(-CLIP, CLIP) / inputs.shape[1] ** 0.5


def _kernel(a: Tensor, b: Tensor) -> Tensor:
    products = a @ b.T
    distances = a.square().sum(1, keepdim=True) + b.square().sum(1) - 2 * products
    return 0.25 + 0.5 * products + (-distances).exp()
