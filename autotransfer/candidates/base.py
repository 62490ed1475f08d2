"""What every candidate offers. Callers ask for a capability, never for a type."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from autotransfer.options import Options
from autotransfer.registry import Registry
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.tasks import Task

if TYPE_CHECKING:
    from autotransfer.candidates.fit import Fit, Outcome
    from autotransfer.models.decoders.base import Decoder

NO_CENSOR = "none"

Answers = dict[str, np.ndarray]
"""A fold's answers by split: `validation`, `test` and, if they were asked for, `corrupted`."""


class Candidate:
    """Whatever competes in a search: a `Recipe`, or a stack of recipes."""

    if TYPE_CHECKING:

        @property
        def id(self) -> str:
            """Its key in the ledger."""

        @property
        def kind(self) -> str:
            """`baseline`, `head`, `network`, `estimator` or `stack`."""

        @property
        def name(self) -> str:
            """What a reader calls it. Candidates that differ only in their settings may share one."""

        def as_dict(self) -> dict[str, Any]:
            """Give it as JSON, as the ledger stores it."""

    @property
    def members(self) -> list[str]:
        """The ids of the recipes whose answers it pools."""
        return [self.id]

    def weights(self, use: str, fold: int | None = None) -> dict[str, float] | None:
        """Its members' weights in a fold or in the saved model, or None where they are simply averaged.

        `use` is `validation` or `test`, for scoring those subjects, or `adapted`, for a person who is known.
        """
        return None

    def answers(self, task: Task, fold: int, stored: Callable[[str], Answers]) -> Answers:
        """Its answers in a fold, from those that are `stored` for each of its members."""
        return stored(self.id)


class Recipe(Candidate, Options):
    """A candidate that a worker fits on a fold. A subclass is registered under the `decoder` key of its JSON."""

    threaded: ClassVar[bool] = False
    """Whether its fits are quick and use no global seed, so that threads of the driver may run them."""
    nested: ClassVar[bool] = False
    """Whether a fit hands back `inner` and `centred` scores, from which a fold's stack learns its weights."""
    refits: ClassVar[bool] = False
    """Whether `fitted` fits it again from the trials. Otherwise it needs the weights that its fit handed back."""
    censoring_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that only its censor reads."""

    if TYPE_CHECKING:
        censor: str

    @property
    def family(self) -> str:
        """Recipes of one kind and family take about as long to fit."""
        return self.name

    @property
    def censored(self) -> bool:
        return self.censor != NO_CENSOR

    @property
    def costly(self) -> bool:
        """Whether a fit takes several times as long as is usual for its kind."""
        return False

    @property
    def savable(self) -> bool:
        """Whether it can be stored without a pickle. One that cannot is scored, but neither selected nor stacked."""
        return True

    def twin(self) -> Self:
        """The same recipe without its censor."""
        dropped = ("censor", *self.censoring_keys)
        return self.parse({key: value for key, value in self.as_dict().items() if key not in dropped})

    def check(self, data: Dataset) -> None:
        """Raise `InputError` if it cannot be fitted to these data, or would quietly mean something else on them."""

    def suits(self, data: Dataset) -> bool:
        """Whether it is worth trying on these data. A search passes over one that is not, unless it has no other."""
        return True

    def fit(self, data: Dataset, fit: "Fit") -> "Outcome":
        """Fit it on a fold, and answer for the fold's validation and test subjects."""
        raise NotImplementedError

    def fitted(self, data: Dataset, fold: Fold, seed: int, weights: bytes | None) -> "Decoder":
        """The decoder that gave a fold's test answers. One that `refits` is also asked for a fold of everyone."""
        raise NotImplementedError


recipes: Registry[Recipe] = Registry(
    "kind of candidate", *(f"autotransfer.candidates.{kind}" for kind in ("heads", "networks", "estimators"))
)


def parse_recipe(content: Mapping[str, Any], where: str = "") -> Recipe:
    """Validate a recipe's JSON. Its components must be registered."""
    return _kind_of(content).parse(content, where)


def stored_recipe(name: str, content: Mapping[str, Any]) -> Recipe:
    """A stored recipe, unvalidated, so that it opens without the plugins that ran it. It cannot be fitted."""
    recipe = _kind_of(content).model_construct(**content)
    recipe.__dict__["id"] = name
    return recipe


def _kind_of(content: Mapping[str, Any]) -> type[Recipe]:
    return recipes[content.get("decoder", "network")]
