"""The scikit-learn faces: one config, and the whole search."""

import math
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted, check_random_state

from autotransfer.censors.base import censors
from autotransfer.data.arrays import as_trials
from autotransfer.data.folds import Fold
from autotransfer.data.preparation.checks import check_for_training
from autotransfer.data.trials import Trials
from autotransfer.errors import InputError
from autotransfer.models.chunks import chunk_trials
from autotransfer.models.model import Model, load, signal_of
from autotransfer.progress import Observer
from autotransfer.request import Request, Services
from autotransfer.training.config import Config
from autotransfer.training.dataset import NO_RATE, Dataset
from autotransfer.training.fit import INSPECTED_TRIALS
from autotransfer.training.loop import train
from autotransfer.training.population import attach_population

NO_GROUPS = (
    "needs to know whose each trial is: call fit(X, y, groups=subject). "
    "In cross_val_score, pass params={'groups': subject} beside groups=subject."
)
POOLED = (
    "This model is aligned and score got no groups, so all trials are aligned as one person's. With several people, "
    "call score(X, y, groups=subject). In cross_val_score, first call sklearn.set_config(enable_metadata_routing=True) "
    "and pass params={'groups': subject}."
)


class _Classifier(ClassifierMixin, BaseEstimator):
    """X is (trials, channels, samples), MNE Epochs or a list of them. `groups` is each trial's subject."""

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__predict_proba: ClassVar = {"groups": True}
    model_: Model

    @property
    def classes_(self) -> np.ndarray:
        return self._fitted.classes_

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """`groups` matters only to an aligned model."""
        return self._fitted.predict(X, groups)

    def predict_proba(self, X: Any, groups: Any = None) -> np.ndarray:
        """(trials, classes), in the order of `classes_`."""
        return self._fitted.predict_proba(X, groups)

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """The share of trials classified rightly. An aligned model needs `groups` to keep people apart."""
        if self._fitted.aligned and groups is None:
            warnings.warn(POOLED, stacklevel=2)
        return float(accuracy_score(y, self.predict(X, groups), sample_weight=sample_weight))

    def adapt(self, X: Any) -> Model:
        """A personal model from one person's unlabelled trials: see `Model.adapt`."""
        return self._fitted.adapt(X)

    def calibrate(self, X: Any, y: Any = None, unlabelled: Any = None) -> Model:
        """A personal model from one person's labelled trials: see `Model.calibrate`."""
        return self._fitted.calibrate(X, y, unlabelled)

    def online(self) -> Model:
        """A model that learns one person from the trials that it classifies: see `Model.online`."""
        return self._fitted.online()

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model into the folder `path`, for `autotransfer.load` and `autotransfer predict`."""
        self._fitted.save(path)

    @property
    def _fitted(self) -> Model:
        check_is_fitted(self, "model_")
        return self.model_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


class CensoredClassifier(TransformerMixin, _Classifier):
    """One config, trained in this process. docs/spaces.md explains the parameters, which are a config's keys.

    It trains on every subject for exactly `epochs`, unless `validation_subjects` sets that many aside, which
    `checkpoint="best"` and `patience` need. Without `strength`, λ is the geometric middle of the censor's range.
    After `fit`, `curves_` holds the losses of each epoch.
    """

    def __init__(
        self,
        encoder: str = "eegnet",
        *,
        encoder_options: Mapping[str, Any] | None = None,
        normalize: str = "global",
        band: tuple[float, float] | None = None,
        classifier_layers: int = 0,
        censor: str | None = "none",
        mode: str = "marginal",
        strength: float | None = None,
        censor_options: Mapping[str, Any] | None = None,
        nuisance: str = "subject",
        projection: bool = False,
        critic_steps: int = Config.model_fields["critic_steps"].default,
        warmup: float = 0.0,
        standardize_latent: bool = True,
        critic_learning_rate: float | None = None,
        evolution: str | None = None,
        evolution_options: Mapping[str, Any] | None = None,
        augment: Mapping[str, float] | None = None,
        policy: str | None = None,
        policy_options: Mapping[str, Any] | None = None,
        class_ratio: float | None = None,
        epochs: int = 30,
        batch_size: int = 128,
        min_batches: int = 1,
        subjects_per_batch: int | None = None,
        learning_rate: float = 1e-3,
        weight_decay: float = 0.01,
        label_smoothing: float = 0.0,
        schedule: str = "constant",
        checkpoint: str = "average",
        patience: int | None = None,
        train_fraction: float = 1.0,
        validation_subjects: int = 0,
        sfreq: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.encoder = encoder
        self.encoder_options = encoder_options
        self.normalize = normalize
        self.band = band
        self.classifier_layers = classifier_layers
        self.censor = censor
        self.mode = mode
        self.strength = strength
        self.censor_options = censor_options
        self.nuisance = nuisance
        self.projection = projection
        self.critic_steps = critic_steps
        self.warmup = warmup
        self.standardize_latent = standardize_latent
        self.critic_learning_rate = critic_learning_rate
        self.evolution = evolution
        self.evolution_options = evolution_options
        self.augment = augment
        self.policy = policy
        self.policy_options = policy_options
        self.class_ratio = class_ratio
        self.epochs = epochs
        self.batch_size = batch_size
        self.min_batches = min_batches
        self.subjects_per_batch = subjects_per_batch
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.label_smoothing = label_smoothing
        self.schedule = schedule
        self.checkpoint = checkpoint
        self.patience = patience
        self.train_fraction = train_fraction
        self.validation_subjects = validation_subjects
        self.sfreq = sfreq
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        config, seed = self._config(), _seed(self.random_state)
        trials = as_trials(X, y, groups, sfreq=self.sfreq)
        anonymous = trials.subject is None
        if anonymous and config.censored:
            raise InputError(f"The censor {config.censor} {NO_GROUPS}")
        if anonymous and self.policy:
            raise InputError(f"The policy {self.policy} {NO_GROUPS}")
        trials = check_for_training(replace(trials, subject=np.zeros(len(trials), int)) if anonymous else trials)
        for warning in trials.warnings:
            warnings.warn(warning, stacklevel=2)
        data = Dataset.of(trials)
        data.check_suits(config)
        if not data.has_rate:
            warnings.warn(NO_RATE, stacklevel=2)
        fold = self._fold(config, len(data.subjects), seed)
        trained = train(data, config, fold, seed)
        rows = np.random.default_rng(seed).permutation(trained.rows)[:INSPECTED_TRIALS]
        latents = trained.inputs.latents(torch.from_numpy(rows))
        attach_population(data, trained.inputs, rows, latents, data.rows_of(fold.validation))
        subjects = [] if anonymous else [str(name) for name in data.subjects]
        self.model_ = Model([trained.inputs.network], data.classes, trials.layout, subjects, aligned=False)
        self.curves_ = trained.curves
        learnt = trained.metrics.items()
        self.policy_ = {key.removeprefix("policy/"): value for key, value in learnt if key.startswith("policy/")}
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The latent z, (trials, latent)."""
        (network,) = self._fitted.networks
        with torch.no_grad():
            signal = signal_of(as_trials(X, layout=self._fitted.layout))
            chunks = signal.split(chunk_trials(signal.shape))
            return torch.cat([network.encode_fixed(network.fixed(chunk)) for chunk in chunks]).numpy()

    def _config(self) -> Config:
        values = {key: value for key, value in self.get_params().items() if key in Config.model_fields}
        if self.strength is None:
            low, high = (1, 1) if self.censor in (None, "none") else censors[str(self.censor)].strengths
            values["strength"] = math.sqrt(low * high)
        return Config.parse(values, type(self).__name__)

    def _fold(self, config: Config, subjects: int, seed: int) -> Fold:
        aside = self.validation_subjects
        if not 0 <= aside < subjects:
            raise InputError(f"validation_subjects is {aside}; with {subjects} subjects it can be 0 to {subjects - 1}.")
        if config.needs_validation and not aside:
            raise InputError("checkpoint='best' and patience watch a validation loss. Set validation_subjects.")
        order = np.random.default_rng(seed).permutation(subjects).tolist()
        return Fold(0, tuple(order[aside:]), tuple(order[:aside]))


class AutoTransferClassifier(_Classifier):
    """The whole search. The parameters are the flags of `autotransfer search`; `settings` holds its `--set` values.

    `time` is in seconds. Without `out` the search's folder is temporary. After `fit`, `summary_` is summary.json.
    """

    def __init__(
        self,
        space: str | PathLike[str] = "default",
        *,
        out: str | PathLike[str] | None = None,
        settings: Mapping[str, Any] | None = None,
        trials: int | None = None,
        epochs: int | None = None,
        folds: int | None = None,
        time: float | None = None,
        holdout: Sequence[Any] = (),
        align: bool = False,
        workers: int | None = None,
        gpus_per_trial: float | None = None,
        address: str | None = None,
        sfreq: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.space = space
        self.out = out
        self.settings = settings
        self.trials = trials
        self.epochs = epochs
        self.folds = folds
        self.time = time
        self.holdout = holdout
        self.align = align
        self.workers = workers
        self.gpus_per_trial = gpus_per_trial
        self.address = address
        self.sfreq = sfreq
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        trials = as_trials(X, y, groups, sfreq=self.sfreq)
        if trials.subject is None:
            raise InputError(f"A search {NO_GROUPS}")
        if self.time is not None and not (isinstance(self.time, int | float) and 0 < self.time < math.inf):
            raise InputError(f"time is {self.time!r}; it should be a number of seconds above 0.")
        with tempfile.TemporaryDirectory(prefix="autotransfer-") as scratch:
            self._search(trials, Path(self.out or scratch))
        return self

    def _search(self, trials: Trials, out: Path) -> None:
        from autotransfer.report.page import write_report
        from autotransfer.search.run import run_search

        request = Request(
            out=out,
            space=str(self.space),
            changes=dict(self.settings or {}),
            trials=self.trials,
            epochs=self.epochs,
            folds=self.folds,
            time=self.time,
            seed=_seed(self.random_state),
            holdout=(self.holdout,) if isinstance(self.holdout, str) else tuple(map(str, self.holdout)),
            align=bool(self.align),
            services=Services(self.workers, self.gpus_per_trial, self.address),
        )
        self.summary_ = run_search(trials, request, _Warner(), write_report)
        self.model_ = load(out)


class _Warner(Observer):
    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)


def _seed(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer) and random_state >= 0:
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))
