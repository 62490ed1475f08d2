"""Move the mean of a person's scores to where the training people's lies."""

from torch import Tensor

from autotransfer.models.adapters.base import ONLINE, UNLABELLED, Adapter, State, adapters
from autotransfer.models.committee import Readings


@adapters.register("level")
class Level(Adapter):
    """Centring for what has no latent to centre: predicted values, and the logits of trees or of a user's estimator."""

    ways = (UNLABELLED, ONLINE)
    tasks = ("classification", "regression")

    def applies(self) -> bool:
        committee = self.committee
        if not committee.has_classes:
            return "targets" in committee.studied
        return any(committee.decoders[index].population is None for index in committee.voters)

    def learn(self, seen: Readings, label: Tensor) -> State:
        usual = 0 if self.committee.has_classes else self.committee.studied["targets"]["mean"]
        return {"shift": usual - seen.logits.mean(0)}

    def logits(self, state: State, trials: Readings) -> Tensor:
        return trials.logits + state["shift"]
