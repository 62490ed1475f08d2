"""Move the mean of a person's predicted values to where the training people's lies."""

from torch import Tensor

from autotransfer.models.adapters.base import ONLINE, UNLABELLED, Adapter, State, adapters
from autotransfer.models.committee import Readings


@adapters.register("level")
class Level(Adapter):
    """Centring for continuous values. It suits recordings that cover the usual range, and the search weighs it so."""

    ways = (UNLABELLED, ONLINE)
    tasks = ("regression",)

    def applies(self) -> bool:
        return "targets" in self.committee.studied

    def learn(self, seen: Readings, label: Tensor) -> State:
        return {"shift": self.committee.studied["targets"]["mean"] - seen.logits.mean(0)}

    def logits(self, state: State, trials: Readings) -> Tensor:
        return trials.logits + state["shift"]
