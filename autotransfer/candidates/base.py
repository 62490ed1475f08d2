"""What every candidate offers. Callers ask for a capability, never for a type."""

import hashlib
import json
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from autotransfer.errors import InputError
from autotransfer.models.decoders.architecture import Architecture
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

    kind: ClassVar[str]
    """`baseline`, `head`, `network`, `estimator` or `stack`."""

    if TYPE_CHECKING:

        @property
        def id(self) -> str:
            """Its key in the ledger."""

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


class Recipe(Candidate, Architecture):
    """A candidate that a worker fits on a fold. A subclass is registered under the `decoder` key of its JSON."""

    kind: ClassVar[str]
    components: ClassVar[dict[str, Registry[Any]]] = {}
    """The keys that name a registered part. Its options are stored under `<key>_options`, defaults included."""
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

    @model_validator(mode="before")
    @classmethod
    def _fill_component_options(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        values = {**given, "censor": given.get("censor") or NO_CENSOR}
        for key, registry in cls.components.items():
            default, own = cls.model_fields[key].default, f"{key}_options"
            name = values.get(key, default)
            if key != "encoder" and name in (None, "none"):
                values |= {key: default, own: {}}
            else:
                options = registry[name].Options.parse(values.get(own) or {}, f"{own} of {name}")
                values[own] = options.model_dump(mode="json")
        return values

    @cached_property
    def id(self) -> str:
        """Its `_id_start`, and a hash of what was chosen."""
        return f"{self._id_start}-{short_digest(json.dumps(self._chosen(), sort_keys=True))}"

    def __hash__(self) -> int:
        return hash(self.id)

    @property
    def _id_start(self) -> str:
        raise NotImplementedError

    @property
    def _ignored(self) -> set[str]:
        """The keys that mean nothing under its other settings."""
        return set() if self.censored else set(self.censoring_keys)

    def _chosen(self) -> dict[str, Any]:
        """What differs from the defaults, so that a release which adds a key keeps every stored id."""
        chosen = self.model_dump(mode="json", exclude=self._ignored, exclude_defaults=True)
        for key, registry in self.components.items():
            if options := chosen.get(own := f"{key}_options"):
                parsed = registry[getattr(self, key)].Options.parse(options)
                chosen[own] = parsed.model_dump(mode="json", exclude_defaults=True)
        return {key: value for key, value in chosen.items() if value != {}}

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude=self._ignored)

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
        if self.band and not data.has_rate:
            raise InputError(
                f"The band {list(self.band)} is in Hz, but the data give no sampling rate. Add sfreq, or --sfreq."
            )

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


def twins_of(configs: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """The id of each censored config's twin, where `configs` have it. It needs none of the plugins that ran them."""
    plain = {name: content for name, content in configs.items() if content.get("censor") == NO_CENSOR}
    # An uncensored config is stored without the keys that only a censor reads.
    return {
        name: twin
        for name, content in configs.items()
        if content.get("censor", NO_CENSOR) != NO_CENSOR
        for twin, bare in plain.items()
        if bare.get("decoder") == content.get("decoder")
        and all(content.get(key, value) == value for key, value in bare.items() if key != "censor")
    }


def short_digest(text: str) -> str:
    """The end of a candidate's id."""
    return hashlib.sha256(text.encode()).hexdigest()[:8]
