"""Learn a person's offset and slope for each continuous value."""

from torch import Tensor

from autotransfer.models.adapters.base import adapters
from autotransfer.models.adapters.errors import Errors
from autotransfer.models.committee import Readings


@adapters.register("line")
class Line(Errors):
    """Predicts the errors from the predictions alone, which takes few trials. The line may bend a little."""

    def inputs(self, trials: Readings) -> Tensor:
        return trials.logits
