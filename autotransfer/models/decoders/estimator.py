"""The decoder of a user's scikit-learn estimator, and how one is stored without a pickle.

skops stores an estimator as data and the names of its classes and functions. A model file could name any code, so it
opens only if each name is that of a known library's, or of something that the user has registered in this process.
"""

import sys
import warnings
from contextlib import suppress
from importlib import import_module
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from autotransfer.errors import InputError
from autotransfer.features.base import Encoder, Signal
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.models.decoders.base import Decoder, decoders
from autotransfer.trials.tasks import ABSENT_LOGIT, FLOOR

PACKED = "estimator"
# The logit by which an estimator that gives nothing but a class favours it.
VOTE = 2.0
DITHER = 1e-3
LIBRARIES = ("sklearn.", "pyriemann.", "mne.decoding.")
# The parts of those libraries that reach files, the network or other code.
BARRED = {"datasets", "externals", "utils", "tests", "conftest", "viz", "docs", "_build_utils", "_distributor_init"}
# A stored estimator can call a function with any arguments, so only those that do nothing but compute are known.
FUNCTIONS = ("sklearn.feature_selection.", "sklearn.metrics.", "pyriemann.geometry.", "mne.decoding._")
HARMLESS = {
    "builtins.object",
    "collections.OrderedDict",
    "mne._fiff.meas_info.Info",
    "numpy.dtype",
    "sklearn.utils._bunch.Bunch",
    *(f"numpy.{name}" for name in ("mean", "median", "var", "std", "sum", "max", "min", "ptp", "diff", "quantile")),
}

vouched: set[str] = set()
"""The names of the classes and functions in the estimators that were registered in this process."""


class Wrapped(Encoder):
    """Calls the estimator. Its features are its scores, (trials, outputs)."""

    def __init__(self, signal: Signal, outputs: int, name: str) -> None:
        super().__init__(signal, Encoder.Options())
        self.latent = outputs
        self.name = name
        self.is_limited = False
        self.fitted: dict[str, Any] = {}
        """`estimator`; `flat`, whether it takes a row a trial; `usual`, the scores of knowing nothing; and for classes,
        all `classes`, those `present` in training, and a `bias` for each."""

    def feature_key(self) -> object:
        return id(self)

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features

    def features(self, x: Tensor) -> Tensor:
        """It abstains from a trial that it fails on, as a flat one, so that the rest of a stack still answers."""
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            if (scores := self.scores(x)).isfinite().all():
                return scores
        if len(x) > 1:
            return torch.cat([self.features(trial) for trial in x.split(1)])
        warnings.warn(f"The candidate '{self.name}' fails on some trials, and has no say in those.", stacklevel=1)
        return torch.tensor(self.fitted["usual"], dtype=torch.float32)[None]

    def as_array(self, x: Tensor) -> np.ndarray:
        """Conditioned trials as the estimator gets them.

        The band's limit can leave a short window fewer dimensions than channels, and a plain covariance singular. So
        one faint pattern of noise, the same in every trial, stands in for what an ordinary filter lets through.
        """
        X = x.detach().cpu().numpy().astype(np.float64)
        if self.is_limited:
            X += DITHER * X.std(-1, keepdims=True) * np.random.RandomState(0).standard_normal(X.shape[1:])
        return X

    def scores(self, x: Tensor) -> Tensor:
        X = self.as_array(x)
        X = X.reshape(len(X), -1) if self.fitted["flat"] else X
        scores = self._logits(X) if "classes" in self.fitted else self.fitted["estimator"].predict(X)
        return torch.from_numpy(np.array(scores, np.float32).reshape(len(X), self.latent))

    def _logits(self, X: np.ndarray) -> np.ndarray:
        estimator, classes = self.fitted["estimator"], self.fitted["classes"]
        known = np.asarray(getattr(estimator, "classes_", classes[self.fitted["present"]]))
        if hasattr(estimator, "predict_proba"):
            scores = np.log(np.maximum(estimator.predict_proba(X), FLOOR))
        elif hasattr(estimator, "decision_function"):
            scores = np.asarray(estimator.decision_function(X)).reshape(len(X), -1)
            scores = np.hstack([-scores, scores]) / 2 if scores.shape[1] == 1 else scores
        else:
            scores = VOTE * (np.asarray(estimator.predict(X))[:, None] == known)
        logits = np.full((len(X), len(classes)), scores.min(1, keepdims=True) + ABSENT_LOGIT)
        logits[:, np.searchsorted(classes, known)] = scores
        return logits + self.fitted["bias"]


@decoders.register("estimator")
class EstimatorDecoder(Decoder):
    """The estimator that the config's `encoder` names. It sees trials in the data's units, within the band."""

    differentiable = False
    encoder: Wrapped

    def __init__(self, config: Architecture, signal: Signal, outputs: int) -> None:
        super().__init__(config, signal, Wrapped(signal, outputs, config.encoder))
        self.encoder.is_limited = self.limit.band is not None
        self.classifier = nn.Identity()

    @classmethod
    def empty(cls, recipe: dict[str, Any], signal: Signal, outputs: int) -> Self:
        return cls(Architecture.of(recipe), signal, outputs)

    def latent_of(self, features: Tensor) -> Tensor:
        return features

    def tensors(self) -> dict[str, Tensor]:
        from skops.io import dumps

        packed = torch.frombuffer(bytearray(dumps(self.encoder.fitted)), dtype=torch.uint8)
        return super().tensors() | {PACKED: packed}

    def load_tensors(self, tensors: dict[str, Tensor]) -> None:
        super().load_tensors({name: value for name, value in tensors.items() if name != PACKED})
        self.encoder.fitted = unpack(tensors[PACKED].numpy().tobytes(), self.config.encoder)


def foreign_names(packed: bytes) -> list[str]:
    """The classes and functions in a packed estimator that no known library vouches for."""
    from skops.io import get_untrusted_types

    return [name for name in get_untrusted_types(data=packed) if not _from_library(name)]


def unpack(packed: bytes, candidate: str) -> Any:
    from skops.io import get_untrusted_types, loads

    try:
        if unknown := [name for name in foreign_names(packed) if not _vouched_for(name)]:
            raise InputError(
                f"The model's candidate '{candidate}' uses {', '.join(unknown)}, which is not run unasked. Import the "
                "file that registers the candidate first, or run autotransfer --plugin FILE.py with your command."
            )
        return loads(packed, trusted=get_untrusted_types(data=packed))
    except ImportError as error:
        raise InputError(f"The model's candidate '{candidate}' needs the package {error.name}. Install it.") from None


def _from_library(name: str) -> bool:
    module, _, attribute = name.rpartition(".")
    parts = module.split(".")
    if name in HARMLESS:
        return True
    if not f"{module}.".startswith(LIBRARIES) or BARRED & {*parts} or "__" in name:
        return False
    try:
        found = getattr(import_module(module), attribute, None)
    except ModuleNotFoundError as error:
        if error.name == parts[0]:
            raise
        return False
    # A library's module also holds whatever it has imported.
    return getattr(found, "__module__", None) == module and (isinstance(found, type) or name.startswith(FUNCTIONS))


def _vouched_for(name: str) -> bool:
    """Whether it was registered, or is a class of the same package as something that was, such as a fitted booster."""
    module, _, attribute = name.rpartition(".")
    found = getattr(sys.modules.get(module), attribute, None)
    packages = {each.partition(".")[0] for each in vouched} - {"numpy", "scipy", "sklearn", *sys.stdlib_module_names}
    related = isinstance(found, type) and found.__module__ == module and module.partition(".")[0] in packages
    return name in vouched or related
