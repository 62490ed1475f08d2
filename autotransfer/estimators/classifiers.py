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

from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.fit import INSPECTED_TRIALS
from autotransfer.candidates.networks.loop import train
from autotransfer.candidates.networks.population import attach_population
from autotransfer.errors import InputError
from autotransfer.models.committee import Committee
from autotransfer.models.model import Model, load, signal_of
from autotransfer.progress import Observer
from autotransfer.reading.arrays import as_trials
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.request import Request, Services
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.dataset import NO_RATE, Dataset
from autotransfer.trials.folds import Fold
from autotransfer.trials.trials import Trials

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
    """What both estimators do once they are fitted."""

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__predict_proba: ClassVar = {"groups": True}
    model_: Model

    @property
    def classes_(self) -> np.ndarray:
        """The classes, in the names that `fit` was given."""
        return self._fitted.classes_

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """Classify trials, zero-shot.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            In the units of the training data.
        groups : array of shape (trials,), optional
            Whose each trial is. Only an aligned model reads it, and takes the trials as one person's without it.

        Returns
        -------
        array of shape (trials,)
            Each trial's class, among ``classes_``.

        Examples
        --------
        >>> classifier.predict(anna.X).shape
        (60,)
        """
        return self._fitted.predict(X, groups)

    def predict_proba(self, X: Any, groups: Any = None) -> np.ndarray:
        """Give each trial's class probabilities, for classes that are equally likely beforehand.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            In the units of the training data.
        groups : array of shape (trials,), optional
            Whose each trial is. Only an aligned model reads it, and takes the trials as one person's without it.

        Returns
        -------
        array of shape (trials, classes)
            In the order of ``classes_``.

        Examples
        --------
        >>> classifier.predict_proba(anna.X[:3]).sum(axis=1).round(6).tolist()
        [1.0, 1.0, 1.0]
        """
        return self._fitted.predict_proba(X, groups)

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """Give the share of trials that is classified rightly.

        This is plain accuracy, as in scikit-learn. A search's figures are balanced accuracies.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            In the units of the training data.
        y : array of shape (trials,)
            Their true classes.
        sample_weight : array of shape (trials,), optional
            How much each trial counts. By default all count the same.
        groups : array of shape (trials,), optional
            Whose each trial is. An aligned model needs it to keep people apart.

        Returns
        -------
        float
            From 0 to 1.

        Examples
        --------
        >>> classifier.score(anna.X, anna.y) > 0.8
        True
        """
        if self._fitted.aligned and groups is None:
            warnings.warn(POOLED, stacklevel=2)
        return float(accuracy_score(y, self.predict(X, groups), sample_weight=sample_weight))

    def adapt(self, X: Any) -> Model:
        """Make a personal model from one person's unlabelled trials, as `Model.adapt` does.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            The person's trials: twenty or more, if possible.

        Returns
        -------
        Model
            The personal model. The estimator is unchanged.

        Examples
        --------
        >>> classifier.adapt(anna.X).predict(anna.X).shape
        (60,)
        """
        return self._fitted.adapt(X)

    def calibrate(self, X: Any, y: Any = None, unlabelled: Any = None) -> Model:
        """Make a personal model from one person's labelled trials, as `Model.calibrate` does.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            The person's trials. One of each class is enough.
        y : array of shape (trials,), optional
            Their labels, among ``classes_``. Epochs and Trials bring their own.
        unlabelled : array of shape (trials, channels, samples), Epochs or Trials, optional
            More trials of that person, whose labels are not read.

        Returns
        -------
        Model
            The personal model. The estimator is unchanged.

        Examples
        --------
        >>> classifier.calibrate(anna.X[:10], anna.y[:10]).predict(anna.X[10:]).shape
        (50,)
        """
        return self._fitted.calibrate(X, y, unlabelled)

    def online(self) -> Model:
        """Make a model that learns one person from the trials that it classifies, as `Model.online` does.

        Returns
        -------
        Model
            A model whose ``predict`` and ``predict_proba`` change it. The estimator is unchanged.

        Examples
        --------
        >>> learning = classifier.online()
        >>> first, then = learning.predict(anna.X[:30]), learning.predict(anna.X[30:])
        """
        return self._fitted.online()

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model, for `load` and the command line.

        Parameters
        ----------
        path : str or path
            A folder, which is created if need be.

        Examples
        --------
        >>> from autotransfer import load
        >>> classifier.save("mine")
        >>> load("mine").classes_.tolist()
        ['left', 'right']
        """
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
    """One network, trained in this process, whose latent can be censored of subject identity.

    Every parameter but the last three is a key of a config, so what a search found can be trained again here. To have
    them chosen for you, use `AutoTransferClassifier`.

    Parameters
    ----------
    encoder : str, default="eegnet"
        What maps a trial to the latent: ``"covariance"``, ``"band_power"``, ``"log_power"`` or any other encoder.
    encoder_options : dict, optional
        That encoder's options.
    normalize : {"global", "trial"}, default="global"
        One scale, taken from the training subjects; or a z-score of each channel of each trial.
    band : (float, float), optional
        The edges, in Hz, of a band-pass filter for each trial. It needs a sampling rate.
    classifier_layers : int, default=0
        The hidden layers between the latent and the classes.
    censor : str, default="none"
        What measures the latent's dependence on the subject: ``"adversarial"``, ``"mmd"`` or any other censor.
    mode : {"marginal", "conditional", "complementary"}, default="marginal"
        Remove the subject from the latent; do so within each class; or move it into one half of the latent.
    strength : float, optional
        The weight λ of the censor's penalty. The estimator's default is the geometric middle of the censor's range.
    censor_options : dict, optional
        That censor's options.
    nuisance : {"subject", "session", "auto"}, default="subject"
        What is censored. ``"session"`` is subject × session, and ``"auto"`` is that where the data name sessions.
    projection : bool, default=False
        The censor sees a learnt projection of the latent, and the classifier does not.
    critic_steps : int, default=1
        The updates of a learnt critic in each training step.
    warmup : float, default=0.0
        The share of training over which λ rises from 0.
    standardize_latent : bool, default=True
        The censor sees the latent centred and at unit variance. False is the papers' form.
    critic_learning_rate : float, optional
        Train a critic with plain AdamW at this rate, as the papers do, instead of the fast critic.
    evolution : {"langevin", "hamiltonian"}, optional
        Also train on trials that these dynamics have made harder.
    evolution_options : dict, optional
        That evolution's options.
    augment : dict of str to float, optional
        The augmentations to apply, each with a magnitude from 0 to 1.
    policy : {"dada", "cadda"}, optional
        Learn how to augment: for all classes alike, or for each class.
    policy_options : dict, optional
        That policy's options.
    class_ratio : float, optional
        Train on at most this many trials of a class for each trial of that subject's rarest class.
    epochs : int, default=30
        How long to train. An epoch is as many trials as the training set holds.
    batch_size : int, default=128
        The trials in a batch.
    min_batches : int, default=1
        On small data, batches shrink until an epoch has this many, but not below 32 trials.
    subjects_per_batch : int, optional
        About how many subjects share a batch. By default it follows from the batch size.
    learning_rate : float, default=0.001
        The learning rate of AdamW. The loss weights classes by their inverse frequency.
    weight_decay : float, default=0.01
        The weight decay of AdamW.
    label_smoothing : float, default=0.0
        The share of each label that is spread over all classes.
    schedule : {"constant", "inverse_sqrt"}, default="constant"
        ``"inverse_sqrt"`` divides the learning rate by the square root of the epoch.
    checkpoint : {"average", "last", "best", "best_accuracy"}, default="average"
        The weights to keep: the mean of the last two thirds of the epochs, the last ones, or those with the best
        validation loss or accuracy.
    patience : int, optional
        Stop after this many epochs without a better validation loss, or accuracy under ``"best_accuracy"``.
    train_fraction : float, default=1.0
        The share of each subject's trials of each class that is trained on.
    validation_subjects : int, default=0
        How many subjects to set aside for validation, which `patience` and the two best checkpoints need.
    sfreq : float, optional
        The sampling rate of an array, in Hz. Epochs and Trials bring their own. Without any, 128 Hz is assumed.
    random_state : int, RandomState or None, default=0
        The seed. With an integer, the same data give the same model.

    Attributes
    ----------
    model_ : Model
        The trained model.
    curves_ : dict of str to list of float
        Each epoch's ``train_loss`` and, where there is one, its ``penalty`` and ``validation_loss``.
    policy_ : dict of str to float
        What the augmentation policy learnt. It is empty without one.

    Examples
    --------
    >>> from autotransfer import CensoredClassifier, simulate
    >>> trials = simulate(subjects=7, effect=2)
    >>> lab, anna = trials.take(trials.subject != "S07"), trials.take(trials.subject == "S07")
    >>> classifier = CensoredClassifier("band_power", censor="mmd", epochs=20, sfreq=128)
    >>> classifier.fit(lab.X, lab.y, groups=lab.subject).score(anna.X, anna.y) > 0.8
    True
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
        """Train the network on every subject but the `validation_subjects`.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs, list of Epochs, or Trials
            The signals, in any unit. A list of Epochs is taken as one person each.
        y : array of shape (trials,), optional
            Their classes, as strings or integers. Epochs and Trials bring their own.
        groups : array of shape (trials,) or DataFrame, optional
            Whose each trial is, or MOABB's metadata. Trials bring their own. A censor and a policy need it.

        Returns
        -------
        CensoredClassifier
            This estimator.

        Examples
        --------
        >>> list(classifier.fit(lab).curves_)
        ['train_loss', 'penalty']
        """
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
        config.check(data)
        if config.censored and len(data.subjects) == 1 and config.nuisance == "subject":
            warnings.warn(f"All trials are one person's, so the censor does nothing. It {NO_GROUPS}", stacklevel=2)
        if not data.has_rate:
            warnings.warn(NO_RATE, stacklevel=2)
        fold = self._fold(config, len(data.subjects), seed)
        trained = train(data, config, fold, seed)
        rows = np.random.default_rng(seed).permutation(trained.rows)[:INSPECTED_TRIALS]
        latents = trained.inputs.latents(torch.from_numpy(rows))
        attach_population(data, trained.inputs, rows, latents, data.rows_of(fold.validation))
        subjects = [] if anonymous else [str(name) for name in data.subjects]
        layout, shares = trials.layout, data.class_shares(fold.train)
        committee = Committee([trained.inputs.network], covariance=layout.covariance, class_shares=shares)
        self.model_ = Model(committee, data.classes, layout, subjects, aligned=False)
        self.curves_ = trained.curves
        learnt = trained.metrics.items()
        self.policy_ = {key.removeprefix("policy/"): value for key, value in learnt if key.startswith("policy/")}
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Give the latent: what the classifier reads and the censor penalises.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            In the units of the training data.

        Returns
        -------
        array of shape (trials, latent)
            Each trial's latent.

        Examples
        --------
        >>> classifier.transform(anna.X).shape
        (60, 64)
        """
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
    """The whole search: find, train and measure the model that serves unseen people best.

    It does what ``autotransfer search`` does, and its parameters are that command's flags.

    Parameters
    ----------
    space : str or path, default="default"
        What to try: ``"instant"`` for exact heads in seconds, another built-in space, or a YAML file.
    out : str or path, optional
        The folder for the model, the report and the ledger. A second `fit` resumes there. By default it is temporary.
    settings : dict, optional
        Changes to the space, as ``--set`` makes them: ``{"encoder": "eegnet"}``.
    trials : int, optional
        How many censored configs to try. By default as the space says.
    epochs : int, optional
        How long to train each network. By default as the space says.
    folds : int, optional
        The groups of subjects, each of which is tested once. By default as the space says.
    time : float, optional
        End with a model within this many seconds.
    holdout : sequence, default=()
        The subjects to keep back, to test the saved model on.
    align : bool, default=False
        Whiten each person by their own unlabelled trials, in training and in `predict`.
    workers : int, optional
        How many fits run at once: one a core by default. With 0 they run in this process, without Ray.
    gpus_per_trial : float, optional
        Each fit's share of a GPU; 0 for none.
    address : str, optional
        The Ray cluster to join.
    sfreq : float, optional
        The sampling rate of an array, in Hz. Epochs and Trials bring their own. Without any, 128 Hz is assumed.
    random_state : int, RandomState or None, default=0
        The seed. With an integer, the same data give the same model.

    Attributes
    ----------
    model_ : Model
        The selected model.
    summary_ : dict
        The content of ``summary.json``. Its ``estimate`` is the balanced accuracy to expect of a new person.

    Examples
    --------
    >>> from autotransfer import AutoTransferClassifier, simulate
    >>> trials = simulate(subjects=7, effect=2)
    >>> lab, anna = trials.take(trials.subject != "S07"), trials.take(trials.subject == "S07")
    >>> classifier = AutoTransferClassifier("instant", folds=3, workers=0, sfreq=128)
    >>> classifier.fit(lab.X, lab.y, groups=lab.subject).summary_["estimate"]["mean"] > 0.8
    True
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
        """Run the search.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs, list of Epochs, or Trials
            The signals, in any unit. A list of Epochs is taken as one person each.
        y : array of shape (trials,), optional
            Their classes, as strings or integers. Epochs and Trials bring their own.
        groups : array of shape (trials,) or DataFrame, optional
            Whose each trial is, or MOABB's metadata. Trials bring their own. It takes three subjects or more.

        Returns
        -------
        AutoTransferClassifier
            This estimator.

        Examples
        --------
        >>> len(classifier.fit(lab).summary_["estimate"]["subjects"])
        6
        """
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
