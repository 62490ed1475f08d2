"""One network as a scikit-learn classifier and transformer."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.config import Config
from autotransfer.candidates.networks.fit import inspected_latents
from autotransfer.candidates.networks.loop import train
from autotransfer.candidates.population import population_of
from autotransfer.errors import InputError, nearest
from autotransfer.estimators.base import NO_GROUPS, Classifier, column_names, seed_of
from autotransfer.models.committee import Committee
from autotransfer.models.model import Model, signal_of
from autotransfer.reading.arrays import as_trials
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.dataset import NO_RATE, Dataset
from autotransfer.trials.folds import Fold

UNITS = ("subject", "session", "auto")


@dataclass(eq=False, repr=False)
class CensoredClassifier(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Classifier):
    """One network, trained in this process, whose latent can be censored of subject identity.

    Every parameter but the last three is a key of a network's config. A search's model is usually a stack of many
    candidates, which this does not rebuild: `AutoTransferClassifier` runs the search, and `load` opens its model.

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
    part : (float, float), optional
        Use only this part of each trial, in shares of the window: ``(0, 0.5)`` is its first half.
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
    nuisance : str or sequence of str, default="subject"
        What is censored. ``"session"`` is subject × session, and ``"auto"`` is that where the data name sessions.
        Any other names are columns of the metadata, such as ``["site", "age"]``.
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
    >>> estimator = CensoredClassifier("band_power", censor="mmd", epochs=20, sfreq=128)
    >>> estimator.fit(lab.X, lab.y, groups=lab.subject).score(anna.X, anna.y) > 0.8
    True
    """

    encoder: str = "eegnet"
    _: KW_ONLY
    encoder_options: Mapping[str, Any] | None = None
    normalize: str = "global"
    band: tuple[float, float] | None = None
    part: tuple[float, float] | None = None
    classifier_layers: int = 0
    censor: str | None = "none"
    mode: str = "marginal"
    strength: float | None = None
    censor_options: Mapping[str, Any] | None = None
    nuisance: str | Sequence[str] = "subject"
    projection: bool = False
    critic_steps: int = Config.model_fields["critic_steps"].default
    warmup: float = 0.0
    standardize_latent: bool = True
    critic_learning_rate: float | None = None
    evolution: str | None = None
    evolution_options: Mapping[str, Any] | None = None
    augment: Mapping[str, float] | None = None
    policy: str | None = None
    policy_options: Mapping[str, Any] | None = None
    class_ratio: float | None = None
    epochs: int = 30
    batch_size: int = 128
    min_batches: int = 1
    subjects_per_batch: int | None = None
    learning_rate: float = 1e-3
    weight_decay: float = 0.01
    label_smoothing: float = 0.0
    schedule: str = "constant"
    checkpoint: str = "average"
    patience: int | None = None
    train_fraction: float = 1.0
    validation_subjects: int = 0
    sfreq: float | None = None
    random_state: Any = 0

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
        >>> list(estimator.fit(lab).curves_)
        ['train_loss', 'penalty']
        """
        config, seed = self._config(), seed_of(self.random_state)
        trials = self._training_trials(X, y, groups)
        anonymous = trials.subject is None
        if anonymous and config.censored:
            raise InputError(f"The censor {config.censor} {NO_GROUPS}")
        if anonymous and self.policy:
            raise InputError(f"The policy {self.policy} {NO_GROUPS}")
        trials = check_for_training(replace(trials, subject=np.zeros(len(trials), int)) if anonymous else trials)
        for warning in trials.warnings:
            warnings.warn(warning, stacklevel=2)
        data = Dataset.of(trials, self._columns)
        for name in set(self._columns) - set(data.columns):
            raise InputError(
                f"nuisance names '{name}', which is no column of the data. {nearest(name, [*data.columns, *UNITS])} "
                "Pass Trials, Epochs with metadata, or a DataFrame as groups."
            )
        config.check(data)
        if config.censored and len(data.subjects) == 1 and self.nuisance == "subject":
            warnings.warn(f"All trials are one person's, so the censor does nothing. It {NO_GROUPS}", stacklevel=2)
        if not data.has_rate:
            warnings.warn(NO_RATE, stacklevel=2)
        fold = self._fold(config, len(data.subjects), seed)
        trained = train(data, config, fold, seed)
        aside = data.rows_of(fold.validation)
        unseen = (aside, trained.inputs.latents(torch.from_numpy(aside))) if len(aside) else None
        trained.inputs.network.population = population_of(data, *inspected_latents(trained, seed), unseen)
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
        >>> estimator.transform(anna.X).shape
        (60, 64)
        """
        (network,) = self._fitted.networks
        with torch.no_grad():
            signal = signal_of(as_trials(X, layout=self._fitted.layout))
            chunks = signal.split(chunk_trials(signal.shape))
            return torch.cat([network.encode_fixed(network.fixed(chunk)) for chunk in chunks]).numpy()

    @property
    def _n_features_out(self) -> int:
        return self._fitted.networks[0].encoder.latent

    @property
    def _columns(self) -> tuple[str, ...]:
        return () if isinstance(self.nuisance, str) and self.nuisance in UNITS else column_names(self.nuisance)

    def _config(self) -> Config:
        values = {key: value for key, value in self.get_params().items() if key in Config.model_fields}
        if self._columns:
            del values["nuisance"]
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
