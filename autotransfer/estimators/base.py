"""What the scikit-learn classes do once they are fitted."""

import inspect
import warnings
from os import PathLike
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.validation import check_is_fitted, check_random_state

from autotransfer.errors import InputError
from autotransfer.models.model import Model
from autotransfer.reading.arrays import as_trials
from autotransfer.trials.trials import Trials

NO_GROUPS = (
    "needs to know whose each trial is: call fit(X, y, groups=subject). "
    "In cross_val_score, pass params={'groups': subject} beside groups=subject."
)
POOLED = (
    "This model is aligned and is scored without groups, so all trials are aligned as one person's. With several "
    "people, call score(X, y, groups=subject). In cross_val_score, leave scoring out (a scorer passes no groups on), "
    "call sklearn.set_config(enable_metadata_routing=True) and pass params={'groups': subject}."
)
# These predict a whole test set in one call, whoever is in it.
POOLING = ("sklearn.metrics.", "sklearn.model_selection.", "sklearn.inspection.")


class Estimator(BaseEstimator):
    """Predicts with, adapts and saves its `model_`."""

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    _task: ClassVar[str]
    model_: Model

    @property
    def n_features_in_(self) -> int:
        """The channels of a trial: the second axis of X, as in scikit-learn."""
        return self._fitted.layout.channels

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """Predict trials, zero-shot.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            In the units of the training data.
        groups : array of shape (trials,), optional
            Whose each trial is. Only an aligned model reads it, and takes the trials as one person's without it.

        Returns
        -------
        array of shape (trials,) or (trials, outputs)
            Each trial's class, among ``classes_``, or its values.

        Examples
        --------
        >>> estimator.predict(anna.X).shape
        (60,)
        """
        return self._for_people(X, groups).predict(X, groups)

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
        >>> estimator.adapt(anna.X).predict(anna.X).shape
        (60,)
        """
        return self._fitted.adapt(X)

    def calibrate(self, X: Any, y: Any = None, unlabelled: Any = None) -> Model:
        """Make a personal model from one person's labelled trials, as `Model.calibrate` does.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            The person's trials. For classes, one of each is enough.
        y : array of shape (trials,), optional
            Their classes or values. Epochs and Trials bring their own.
        unlabelled : array of shape (trials, channels, samples), Epochs or Trials, optional
            More trials of that person, whose labels are not read.

        Returns
        -------
        Model
            The personal model. The estimator is unchanged.

        Examples
        --------
        >>> estimator.calibrate(anna.X[:10], anna.y[:10]).predict(anna.X[10:]).shape
        (50,)
        """
        return self._fitted.calibrate(X, y, unlabelled)

    def online(self) -> Model:
        """Make a model that learns one person from the trials that it predicts, as `Model.online` does.

        Returns
        -------
        Model
            A model whose predictions change it. The estimator is unchanged.

        Examples
        --------
        >>> learning = estimator.online()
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
        >>> estimator.save("mine")
        >>> load("mine").predict(anna.X).shape
        (60,)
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

    def _training_trials(self, X: Any, y: Any, groups: Any) -> Trials:
        trials = as_trials(X, y, groups, sfreq=self.sfreq, task=self._task)
        if trials.y is not None and trials.task != self._task:
            other = "Regressor" if trials.task == "regression" else "Classifier"
            raise InputError(
                f"The trials are for {trials.task}. Use AutoTransfer{other}, or make them with task='{self._task}'."
            )
        return trials

    def _for_people(self, X: Any, groups: Any, scoring: bool = False) -> Model:
        """The model, after a warning if it is about to align a whole test set as one person."""
        unnamed = groups is None and getattr(X, "subject", None) is None
        if self._fitted.aligned and unnamed and (scoring or _called_from(POOLING)):
            warnings.warn(POOLED, stacklevel=3)
        return self._fitted


class Classifier(ClassifierMixin, Estimator):
    """An estimator of classes."""

    __metadata_request__predict_proba: ClassVar = {"groups": True}
    _task = "classification"

    @property
    def classes_(self) -> np.ndarray:
        """The classes, in the names that `fit` was given."""
        return self._fitted.classes_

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
        >>> estimator.predict_proba(anna.X[:3]).sum(axis=1).round(6).tolist()
        [1.0, 1.0, 1.0]
        """
        return self._for_people(X, groups).predict_proba(X, groups)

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
        >>> estimator.score(anna.X, anna.y) > 0.8
        True
        """
        predicted = self._for_people(X, groups, scoring=True).predict(X, groups)
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))


class Regressor(RegressorMixin, Estimator):
    """An estimator of continuous values."""

    _task = "regression"

    def predict_interval(self, X: Any, groups: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Give the interval that holds a new person's true value nine times in ten.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            In the units of the training data.
        groups : array of shape (trials,), optional
            Whose each trial is. Only an aligned model reads it.

        Returns
        -------
        low : array of shape (trials,) or (trials, outputs)
            Where each trial's interval starts.
        high : array of shape (trials,) or (trials, outputs)
            Where it ends.

        Examples
        --------
        >>> low, high = estimator.predict_interval(anna.X)
        >>> bool((low < high).all())
        True
        """
        values = self.predict(X, groups)
        low, high = self._fitted.interval(values.reshape(len(values), -1))
        return low.reshape(values.shape), high.reshape(values.shape)

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """Give R² over all the trials, as in scikit-learn. A search's figures are each person's skill.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            In the units of the training data.
        y : array of shape (trials,) or (trials, outputs)
            Their true values.
        sample_weight : array of shape (trials,), optional
            How much each trial counts. By default all count the same.
        groups : array of shape (trials,), optional
            Whose each trial is. An aligned model needs it to keep people apart.

        Returns
        -------
        float
            At most 1, and 0 for answering the mean.

        Examples
        --------
        >>> estimator.score(anna.X, anna.y) > 0.5
        True
        """
        predicted = self._for_people(X, groups, scoring=True).predict(X, groups)
        return float(r2_score(y, predicted, sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def column_names(given: Any) -> tuple[str, ...]:
    """One name, several with commas between them, or a sequence of names."""
    names = given.split(",") if isinstance(given, str) else given or ()
    return tuple(dict.fromkeys(str(name).strip() for name in names))


def seed_of(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer) and random_state >= 0:
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


def _called_from(packages: tuple[str, ...]) -> bool:
    frame = inspect.currentframe()
    while frame and not frame.f_globals.get("__name__", "").startswith(packages):
        frame = frame.f_back
    return frame is not None
