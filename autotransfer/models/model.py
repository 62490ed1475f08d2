"""A trained classifier, in its four ways of use."""

import copy
import warnings
from collections.abc import Sequence
from os import PathLike
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from autotransfer.models import checks
from autotransfer.models.adapters.base import CALIBRATED, UNLABELLED
from autotransfer.models.committee import Committee, Readings, joined
from autotransfer.models.decisions.step import Decisions
from autotransfer.models.decoders.base import Decoder
from autotransfer.models.files import StoredModel, read_model, write_model
from autotransfer.models.person import Guidance, Learner, Person, learn, no_labels, with_earlier
from autotransfer.reading.arrays import as_trials
from autotransfer.trials.alignment import align
from autotransfer.trials.tasks import Classification, Task
from autotransfer.trials.trials import Layout, Trials


class Model:
    """A classifier for people whom it has never seen, which can also learn the person in front of it.

    `load` returns one, and a fitted estimator holds one as ``model_``. It is not built by hand.

    Attributes
    ----------
    classes_ : array of shape (classes,)
        The classes, in the names that it was trained with.
    layout : Layout
        The ``channels``, ``ch_names``, ``samples`` and ``sfreq`` (Hz) of the trials that it takes.
    subjects : tuple of str
        The people whom it was trained or chosen on.
    aligned : bool
        Whether it comes from a search with ``--align``, and so whitens each person's trials together.

    Examples
    --------
    >>> from autotransfer import CensoredClassifier, simulate
    >>> trials = simulate(subjects=7, effect=2)
    >>> lab, anna = trials.take(trials.subject != "S07"), trials.take(trials.subject == "S07")
    >>> model = CensoredClassifier("band_power", epochs=20).fit(lab).model_
    >>> model.classes_.tolist(), model.layout.channels, model.layout.sfreq
    (['left', 'right'], 8, 128.0)
    """

    def __init__(
        self,
        networks: Sequence[Decoder] | Committee,
        classes: np.ndarray,
        layout: Layout,
        subjects: Sequence[str],
        aligned: bool,
        guidance: Guidance | None = None,
        person: Person | None = None,
        task: Task | None = None,
        findings: dict[str, Any] | None = None,
    ) -> None:
        if not isinstance(networks, Committee):
            networks = Committee(networks, covariance=layout.covariance)
        self.committee = networks
        self.classes_ = classes
        self.task = task or Classification(tuple(np.asarray(classes).tolist()))
        self.layout = layout
        self.subjects = tuple(subjects)
        self.aligned = aligned
        self.guidance = guidance or Guidance()
        self.findings = findings or {}
        self._person = person
        self._learner: Learner | None = None

    @property
    def networks(self) -> list[Decoder]:
        """The decoders whose scores it pools: trained networks, exact heads, or both."""
        return self.committee.decoders

    @property
    def decisions(self) -> Decisions:
        """What its search learnt of deciding over time: context, choices and commands."""
        return Decisions.from_dict(self.findings.get("decisions"))

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """Classify trials.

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
        >>> print((model.predict(anna.X) == anna.y).mean() > 0.8)
        True
        """
        return self.classes_[self.predict_proba(X, groups).argmax(axis=1)]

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
        >>> model.predict_proba(anna.X).shape
        (60, 2)
        """
        prepared = self.prepare(self._trials(X, groups=groups))
        _warn(prepared.warnings)
        return self.classify(prepared)

    def adapt(self, X: Any) -> Self:
        """Fit a copy of this model to one person's unlabelled trials.

        The trials may come in any order and in any class shares, and may be those that are classified afterwards.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            The person's trials: twenty or more, if possible. Labels in Epochs or Trials are not read.

        Returns
        -------
        Model
            The personal model. This one is unchanged.

        Examples
        --------
        >>> adapted = model.adapt(anna.X)
        >>> adapted.personal, model.personal
        (True, False)
        """
        trials = self._persons_trials(X)
        _warn(checks.doubts(trials, self.layout, unlabelled=len(trials)))
        return self._taught(self._read(trials), no_labels(len(trials)), UNLABELLED)

    def calibrate(self, X: Any, y: Any = None, unlabelled: Any = None) -> Self:
        """Fit a copy of this model to one person's labelled trials.

        A personal model adds them to the trials that it has already been given.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            The person's trials. One of each class is enough, and a class may have none yet.
        y : array of shape (trials,), optional
            Their labels, among ``classes_``. Epochs and Trials bring their own.
        unlabelled : array of shape (trials, channels, samples), Epochs or Trials, optional
            More trials of that person, whose labels are not read.

        Returns
        -------
        Model
            The personal model. This one is unchanged.

        Examples
        --------
        >>> personal = model.calibrate(anna.X[:10], anna.y[:10], unlabelled=anna.X[10:])
        >>> print(personal.labelled_trials.sum())
        10
        """
        trials = self._persons_trials(X, y)
        label = torch.from_numpy(checks.class_indices(trials, self.classes_))
        _warn(checks.doubts(trials, self.layout))
        seen = self._read(trials)
        if unlabelled is not None:
            others = self._persons_trials(unlabelled)
            _warn(checks.doubts(others, self.layout))
            seen, label = joined([seen, self._read(others)]), torch.cat([label, no_labels(len(others))])
        return self._taught(seen, label, CALIBRATED)

    def online(self) -> Self:
        """Make a copy of this model that learns one person from the trials that it classifies.

        Each prediction uses only earlier trials, and no label. How the trials are split into calls changes nothing.

        Returns
        -------
        Model
            A model whose ``predict`` and ``predict_proba`` change it. This one is unchanged.

        Examples
        --------
        >>> learning = model.online()
        >>> one_by_one = [learning.predict(trial[None])[0] for trial in anna.X]
        >>> one_by_one == model.online().predict(anna.X).tolist()
        True
        """
        checks.check_adaptable(self.committee, self.aligned)
        learning = self._for(self._current_person())
        learning._learner = Learner(self.committee, self.guidance, learning._person)
        return learning

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model, with all that it has learnt of a person, for `load` and the command line.

        Parameters
        ----------
        path : str or path
            A folder, which is created if need be.

        Examples
        --------
        >>> from autotransfer import load
        >>> model.adapt(anna.X).save("anna")
        >>> load("anna").personal
        True
        """
        parts = self.committee, self.classes_, self.layout, self.subjects, self.aligned, self.guidance
        write_model(StoredModel(*parts, self._current_person(), self.task, self.findings), path)

    def prepare(self, trials: Trials) -> Trials:
        """Align trials if the model is aligned: the step of `predict_proba` that comes before `classify`.

        Parameters
        ----------
        trials : Trials
            With the model's channels, rate and window.

        Returns
        -------
        Trials
            Each subject's trials whitened together, or the same trials if the model is not aligned.

        Examples
        --------
        >>> model.prepare(anna) is anna
        True
        """
        return align(trials) if self.aligned else trials

    def classify(self, prepared: Trials, learn: bool = True) -> np.ndarray:
        """Give the class probabilities of prepared trials. Unlike `predict_proba`, it converts and aligns nothing.

        Parameters
        ----------
        prepared : Trials
            What `prepare` returned.
        learn : bool, default=True
            If False, an online model uses what it has learnt so far and stays as it is.

        Returns
        -------
        array of shape (trials, classes)
            In the order of ``classes_``.

        Examples
        --------
        >>> model.online().classify(model.prepare(anna), learn=False).shape
        (60, 2)
        """
        person = self._learner.person if self._learner else self._person
        with torch.no_grad():
            if self._learner and learn:
                checks.check_one_person(prepared)
                logits = self._learner.logits(self._read(prepared))
            elif person:
                logits = person.logits(self.committee, self._read(prepared))
            else:
                logits = self.committee.logits(signal_of(prepared))
        checks.check_finite(logits, prepared)
        return logits.double().softmax(1).numpy()

    def probabilities(self, x: Tensor) -> Tensor:
        """Give the zero-shot class probabilities with gradients, for attacks and saliency.

        Parameters
        ----------
        x : Tensor of shape (trials, channels, samples)
            The signal of prepared trials, as float32.

        Returns
        -------
        Tensor of shape (trials, classes)
            In the order of ``classes_``.

        Examples
        --------
        >>> import torch
        >>> x = torch.tensor(anna.X[:1], requires_grad=True)
        >>> model.probabilities(x)[0, 0].backward()
        >>> x.grad.shape
        torch.Size([1, 8, 128])
        """
        return self.committee.pooled(self.committee.latents(x, self.committee.voters)).softmax(-1)

    @property
    def personal(self) -> bool:
        """Whether it has been adapted or calibrated to one person."""
        return self._person is not None

    @property
    def labelled_trials(self) -> np.ndarray:
        """How many labelled trials of each of ``classes_`` it has been calibrated on."""
        label = self._person.label.numpy() if self._person else np.empty(0, int)
        return np.bincount(label[label >= 0], minlength=len(self.classes_))

    def _trials(self, X: Any, y: Any = None, groups: Any = None) -> Trials:
        return checks.in_form(as_trials(X, y, groups, layout=self.layout), self.layout, y, groups)

    def _persons_trials(self, X: Any, y: Any = None) -> Trials:
        checks.check_adaptable(self.committee, self.aligned)
        trials = self._trials(X, y)
        if not (isinstance(X, list | tuple) and all(hasattr(piece, "event_id") for piece in X)):
            checks.check_one_person(trials)  # several Epochs are numbered as people, but here they are runs
        _warn(trials.warnings)
        return trials

    def _read(self, trials: Trials) -> Readings:
        readings = self.committee.read(signal_of(trials))
        checks.check_finite(torch.cat([readings.logits, readings.coordinates], 1), trials)
        return readings

    def _current_person(self) -> Person | None:
        return self._learner.so_far() if self._learner else self._person

    def _taught(self, trials: Readings, label: Tensor, way: str) -> Self:
        earlier = self._current_person()
        if way == UNLABELLED and earlier and not (earlier.label >= 0).any():
            earlier = None  # some adapters need the signal, which is not kept
        count = len(trials) + (earlier.count if earlier else 0)
        return self._for(learn(self.committee, self.guidance, *with_earlier(earlier, trials, label), way, count))

    def _for(self, person: Person | None) -> Self:
        """A copy that shares the decoders, which nothing changes."""
        personal = copy.copy(self)
        personal._person, personal._learner = person, None
        return personal


def load(path: str | PathLike[str]) -> Model:
    """Open a saved model.

    Parameters
    ----------
    path : str or path
        A search's folder, its ``model/`` folder, or one that ``save`` or ``autotransfer calibrate`` wrote.

    Returns
    -------
    Model
        Ready to predict. It needs neither Ray nor the training data.

    Examples
    --------
    >>> from autotransfer import CensoredClassifier, load, simulate
    >>> trials = simulate(subjects=3)
    >>> CensoredClassifier("band_power", epochs=2).fit(trials).save("mine")
    >>> load("mine").predict(trials.X[:5]).shape
    (5,)
    """
    return Model(*read_model(path))


def signal_of(trials: Trials) -> Tensor:
    return torch.from_numpy(np.require(trials.X, requirements="W"))


def _warn(texts: Sequence[str]) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=3)
