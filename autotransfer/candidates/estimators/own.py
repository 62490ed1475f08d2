"""The user's own models as candidates: scikit-learn estimators, and functions that build torch modules."""

import copy
import math
import re
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from torch import Tensor

from autotransfer.candidates.base import Recipe, recipes
from autotransfer.candidates.estimators.base import Estimator
from autotransfer.candidates.estimators.modules import ModuleEncoder
from autotransfer.candidates.networks.config import MODULE, Config
from autotransfer.errors import InputError
from autotransfer.features.base import encoders
from autotransfer.models.decoders.base import Decoder
from autotransfer.models.decoders.estimator import PACKED, EstimatorDecoder, foreign_names, unpack, vouched
from autotransfer.registry import Registry
from autotransfer.trials.bands import Band
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.sampling import in_pieces

# An estimator takes all its trials at once, in double precision: 512 MB.
SAMPLE_VALUES = 2**26
TRIAL_RUN_TRIALS = 60
# Where the largest class has this many times the trials of the smallest, the scores are moved to equal priors.
UNEQUAL = 1.5
CENSOR = {"censor": "mmd", "mode": "conditional", "strength": 3.0}
AGAIN = "A model that holds it opens only where it is registered again: in Python, or by autotransfer --plugin FILE.py."


class Own:
    """A registry holds classes, so each candidate is the `model` of one."""

    model: ClassVar[Any]


class OwnCandidates(Registry[Own]):
    @contextmanager
    def including(self, models: Mapping[str, Any]) -> Iterator[None]:
        """Register `models` for the searches of one block."""
        before = dict(self._classes)
        try:
            for name, model in models.items():
                register_candidate(name, model)
            yield
        finally:
            self._classes = before


own_candidates = OwnCandidates("candidate")


def register_candidate(name: str, model: Any) -> None:
    """Have every search cross-validate a model of your own, put it on the leaderboard, and stack it with the others.

    Parameters
    ----------
    name : str
        Its name on the leaderboard.
    model : estimator or callable
        A scikit-learn estimator or pipeline. It gets arrays of shape (trials, channels, samples), or a row a trial if
        it refuses those. Or a function or class that builds a torch module from some of ``channels``, ``samples``,
        ``outputs`` and ``sfreq``, for which braindecode's names serve too. The module is also tried with a censor.

    Examples
    --------
    In a file for ``autotransfer --plugin FILE.py search ...``:

    >>> from sklearn.linear_model import RidgeClassifier
    >>> from autotransfer import register_candidate
    >>> register_candidate("ridge", RidgeClassifier())  # doctest: +SKIP
    """
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 100):
        raise InputError(f"A candidate's name should be a line of text of at most 100 characters, not {name!r:.60}.")
    if isinstance(model, type) and hasattr(model, "fit"):
        raise InputError(f"The candidate '{name}' is the class {model.__name__}. Pass an instance: {model.__name__}().")
    if not (hasattr(model, "predict") if _is_estimator(model) else callable(model)):
        raise InputError(
            f"The candidate '{name}' is a {type(model).__name__}. It should be an estimator with fit and predict, or "
            "a function that builds a torch module."
        )
    # Workers get the file that this names by value.
    home = {"__module__": next(filter(_is_users, _modules_of(model)), "autotransfer_own")}
    own_candidates.register(name)(type("Own", (Own,), home | {"model": staticmethod(model)}))
    if _is_estimator(model):
        vouched.update(_code_of(model))
    else:
        encoders.register(MODULE + name)(type("Module", (ModuleEncoder,), home | {"builder": staticmethod(model)}))


@recipes.register("estimator")
class EstimatorConfig(Estimator):
    """`encoder` is the name that the estimator was registered under, and `parameters` its description."""

    threaded = False

    decoder: Literal["estimator"] = "estimator"
    encoder: str
    parameters: str = ""
    unsavable: bool = False

    @property
    def name(self) -> str:
        return self.encoder

    @property
    def savable(self) -> bool:
        return not self.unsavable

    def learn(self, data: Dataset, rows: np.ndarray, seed: int) -> EstimatorDecoder:
        decoder = EstimatorDecoder(self, data.signal, data.task.width)
        rows = data.sample(rows, _most_trials(data), seed)
        X, target = np.empty((len(rows), *data.X.shape[1:])), data.target[rows]
        for places in in_pieces(np.arange(len(rows)), chunk_trials(X.shape)):
            X[places] = decoder.encoder.as_array(decoder.condition(torch.from_numpy(data.X[rows[places]])))
        y = data.classes[target] if data.task.has_classes else target.astype(np.float64)
        usual = np.zeros(data.task.width) if data.task.has_classes else np.median(y, 0)
        with np.errstate(all="ignore"):
            estimator, flat = _fit(own_candidates[self.encoder].model, X, y[:, 0] if y.shape[1:] == (1,) else y, seed)
        decoder.encoder.fitted = fitted = {"estimator": estimator, "flat": flat, "usual": usual}
        if data.task.has_classes:
            present, counts = np.unique(target, return_counts=True)
            fitted |= {"classes": data.classes, "present": present, "bias": np.zeros(data.task.width)}
            if counts.max() > UNEQUAL * counts.min():
                some = data.sample(rows, 2000, seed)
                fitted["bias"] = _equalising_bias(self.latents(data, decoder, some), data.target[some])
        return decoder

    def latents(self, data: Dataset, decoder: Decoder, rows: np.ndarray) -> Tensor:
        """In a search it may not abstain: a failure is its fit's."""
        assert isinstance(decoder, EstimatorDecoder)
        parts = (torch.from_numpy(data.X[part]) for part in in_pieces(rows, chunk_trials(data.X.shape)))
        return torch.cat([decoder.encoder.scores(decoder.condition(x)) for x in parts])

    def _size(self, decoder: Decoder) -> int:
        """A guess, as an estimator does not tell."""
        return 2**25


def own_for(
    data: Dataset, names: Sequence[str] | None, epochs: int | None = None, band: Band | None = None
) -> tuple[list[Recipe], list[str]]:
    """The recipes of these registered candidates (by default, of all), and what to tell the user before the search.

    Each is first run on a few trials. One that fails there is still listed, and fails again in its own fits.
    """
    found: list[Recipe] = []
    notes: list[str] = []
    for name in own_candidates if names is None else names:
        with warnings.catch_warnings(), torch.random.fork_rng([]), torch.no_grad():
            warnings.simplefilter("ignore")
            is_estimator = _is_estimator(own_candidates[name].model)
            configs, said = (
                _estimator_for(data, name, band) if is_estimator else _networks_for(data, name, epochs, band)
            )
        found += configs
        notes += [f"The candidate '{name}' {text}" for text in said]
    return found, notes


def _estimator_for(data: Dataset, name: str, band: Band | None) -> tuple[list[Recipe], list[str]]:
    model, notes = own_candidates[name].model, []
    kind = getattr(_tags(model), "estimator_type", None)
    if kind == ("regressor" if data.task.has_classes else "classifier"):
        return [], [f"is a {kind}, so this {data.task.name} leaves it out."]
    config = EstimatorConfig(encoder=name, parameters=_description(model), band=band)
    if len(data.X) > _most_trials(data):
        notes.append(f"needs all its trials at once, so each fit gets an even sample of {_most_trials(data):,}.")
    rows = data.sample(np.flatnonzero(data.subject < 8), max(TRIAL_RUN_TRIALS, 6 * data.task.width), 0)
    try:
        decoder = config.learn(data, rows, 0)
        expected = config.latents(data, decoder, rows[:5])
    except Exception:
        # It may only need more trials. What it is built of can still be checked.
        decoder, expected = EstimatorDecoder(config, data.signal, data.task.width), None
        decoder.encoder.fitted = {"estimator": model}
    try:
        packed = decoder.tensors()[PACKED].numpy().tobytes()
        foreign = foreign_names(packed)
        if nameless := [
            each for each in foreign if not hasattr(sys.modules.get(each.rpartition(".")[0]), each.rpartition(".")[2])
        ]:
            raise ValueError(f"{nameless[0]} is not defined by name at the top of a file")
        decoder.encoder.fitted = unpack(packed, name)
        if expected is not None and not torch.allclose(
            config.latents(data, decoder, rows[:5]), expected, 1e-3, 1e-3, True
        ):
            raise ValueError("it answers differently once it is stored")
    except Exception as error:
        cause = f"it makes {', '.join(foreign)} as it is fitted" if isinstance(error, InputError) else f"{error!s:.200}"
        notes.append(
            f"cannot be saved without a pickle ({cause}). It gets its row on the leaderboard, but is neither selected "
            "nor stacked. Build it from classes and functions that have names, and that hold only data."
        )
        return [config.model_copy(update={"unsavable": True})], notes
    return [config], notes + ([f"uses {', '.join(foreign)}. {AGAIN}"] if foreign else [])


def _networks_for(data: Dataset, name: str, epochs: int | None, band: Band | None) -> tuple[list[Recipe], list[str]]:
    options = {"outputs": data.task.width}
    plain = {
        "encoder": MODULE + name,
        "encoder_options": options,
        "min_batches": 8,
        "band": band,
        **({"epochs": epochs} if epochs else {}),
    }
    try:
        whole = encoders[MODULE + name](data.signal, ModuleEncoder.Options.parse(options)).gives_scores
    except Exception as error:
        return [Config.parse(plain)], [f"cannot be built for these trials ({type(error).__name__}: {error!s:.300})."]
    if whole:
        return [Config.parse(plain)], [f"does not end in one dense layer, so it has no latent to censor. {AGAIN}"]
    return [Config.parse(plain), Config.parse(plain | CENSOR)], [f"is a torch module. {AGAIN}"]


def _fit(model: Any, X: np.ndarray, y: np.ndarray, seed: int) -> tuple[Any, bool]:
    """A fitted copy of the model, and whether it took the trials only as rows."""
    from sklearn.base import clone
    from sklearn.multioutput import MultiOutputRegressor

    def fresh() -> Any:
        if not hasattr(model, "get_params"):
            return copy.deepcopy(model)
        estimator = clone(model)
        unseeded = [
            key for key, value in estimator.get_params().items() if value is None and key.endswith("random_state")
        ]
        estimator.set_params(**dict.fromkeys(unseeded, seed))
        single = y.ndim > 1 and (tags := _tags(model)) and not tags.target_tags.multi_output
        return MultiOutputRegressor(estimator) if single else estimator

    try:
        (estimator := fresh()).fit(X, y)
        return estimator, False
    except ValueError as error:
        if not re.search(r"dim(ension)?s?\b|[23]-?D", str(error)):
            raise
        try:
            (estimator := fresh()).fit(X.reshape(len(X), -1), y)
        except Exception:
            raise error from None
        return estimator, True


def _equalising_bias(logits: Tensor, label: np.ndarray) -> np.ndarray:
    """What to add so that each class gets an equal share of the probability, where the classes are equally frequent."""
    counts = torch.from_numpy(np.bincount(label, minlength=logits.shape[1]))
    weights, bias = (1 / counts[label]).to(logits), torch.zeros(logits.shape[1])
    for _ in range(200):
        bias -= (weights @ (logits + bias).softmax(1) + 1e-9).log() * (counts > 0)
    return bias.double().numpy()


def _most_trials(data: Dataset) -> int:
    return max(100, SAMPLE_VALUES // math.prod(data.X.shape[1:]))


def _is_estimator(model: Any) -> bool:
    return hasattr(model, "fit") and not isinstance(model, torch.nn.Module)


def _tags(model: Any) -> Any:
    """scikit-learn's tags, or None for an estimator that has none."""
    try:
        return model.__sklearn_tags__()
    except AttributeError:
        return None


def _parts(model: Any) -> list[Any]:
    """The model, and the estimators and functions within it."""
    within = model.get_params().values() if hasattr(model, "get_params") else [getattr(model, "func", None)]
    return [model, *(part for part in within if callable(part) or hasattr(part, "fit"))]


def _modules_of(model: Any) -> list[str]:
    return [getattr(part, "__module__", None) or "" for part in _parts(model)]


def _is_users(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    installed = "-packages" in file or module.partition(".")[0] in (*sys.stdlib_module_names, "autotransfer")
    return bool(file) and not installed


def _code_of(model: Any) -> list[str]:
    """The names of the model's classes and functions, as skops stores them. None, if it cannot be stored at all."""
    from skops.io import dumps

    try:
        return foreign_names(dumps(model))
    except Exception:
        return []


def _description(model: Any) -> str:
    """Text that changes with the model's parameters, and not from one process to the next."""
    from sklearn import config_context

    with config_context(print_changed_only=True):
        text = model.__repr__(N_CHAR_MAX=10**5) if hasattr(model, "_get_param_names") else repr(model)
    return " ".join(re.sub(r" at 0x[0-9a-fA-F]+", "", text).split())
