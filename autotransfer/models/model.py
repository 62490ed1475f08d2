"""A trained model, in its four ways of use."""

import copy
import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from torch import Tensor

from autotransfer.errors import InputError
from autotransfer.models import checks, intervals
from autotransfer.models.adapters.base import CALIBRATED, UNLABELLED
from autotransfer.models.changes import FEWEST_TRIALS, Change, Ranges, Watch, mixing_of, unusual_turn
from autotransfer.models.committee import Committee
from autotransfer.models.decisions.step import Decisions
from autotransfer.models.decoders.base import Decoder
from autotransfer.models.files import StoredModel, read_model, write_model
from autotransfer.models.online import Learner
from autotransfer.models.person import LEFT_ALONE, Guidance, Person, no_labels, ring_of, taught, without_unlabelled
from autotransfer.reading.arrays import as_trials
from autotransfer.trials.alignment import align, mixed, people_of
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.lazy import pieces
from autotransfer.trials.sampling import evenly_spaced
from autotransfer.trials.tasks import Classification, Task
from autotransfer.trials.trials import Layout, Trials
from autotransfer.wording import counted

if TYPE_CHECKING:
    import pandas as pd

MOST_UNLABELLED, TURN_TRIALS, SHOWN_CHANGES = 4096, 256, 8


class Model:
    """A model of classes or continuous values for people whom it has never seen, which can learn the one before it.

    `load` returns one, and a fitted estimator holds one as ``model_``. It is not built by hand.

    Attributes
    ----------
    classes_ : array of shape (classes,)
        The classes, in the names that it was trained with. For continuous values, the same as ``outputs``.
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
        self.committee.task = self.task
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
    def outputs(self) -> tuple[Any, ...]:
        """The names of its continuous values, or its classes."""
        return self.task.outputs

    @property
    def decisions(self) -> Decisions:
        """What its search learnt of deciding over time: context, choices and commands."""
        return Decisions.from_dict(self.findings.get("decisions"))

    def predict(self, X: Any, groups: Any = None, context: str | None = None) -> np.ndarray:
        """Classify trials, or predict their continuous values.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            In the units of the training data.
        groups : array of shape (trials,), optional
            Whose each trial is. Only an aligned model reads it, and takes the trials as one person's without it.
        context : {"past", "both"}, optional
            Also use the trials before each one, or on both sides of it, as the search learnt that classes follow.

        Returns
        -------
        array of shape (trials,)
            Each trial's class, among ``classes_``, or its value. Several values are (trials, outputs).

        Examples
        --------
        >>> print((model.predict(anna.X) == anna.y).mean() > 0.8)
        True
        """
        answers = self._answers(X, groups, context)[0]
        if self.task.has_classes:
            return self.classes_[answers.argmax(axis=1)]
        return answers[:, 0] if self.task.width == 1 else answers

    def predict_proba(self, X: Any, groups: Any = None, context: str | None = None) -> np.ndarray:
        """Give each trial's class probabilities, for classes that are equally likely beforehand.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            In the units of the training data.
        groups : array of shape (trials,), optional
            Whose each trial is. Only an aligned model reads it, and takes the trials as one person's without it.
        context : {"past", "both"}, optional
            Also use the trials before each one, or on both sides of it, as the search learnt that classes follow.

        Returns
        -------
        array of shape (trials, classes)
            In the order of ``classes_``.

        Examples
        --------
        >>> model.predict_proba(anna.X).shape
        (60, 2)
        """
        if not self.task.has_classes:
            raise InputError("This model predicts values, which have no probabilities. Use predict, and interval.")
        return self._answers(X, groups, context)[0]

    def interval(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the range that holds nine in ten of a new person's true values.

        Parameters
        ----------
        values : array of shape (trials,) or (trials, outputs)
            What `predict` returned.

        Returns
        -------
        low : array of that shape
            The lower end of each value's 90% interval.
        high : array of that shape
            The upper end.

        Examples
        --------
        >>> from autotransfer import InputError
        >>> try:
        ...     low, high = model.interval(model.predict(anna.X))
        ... except InputError as error:
        ...     print(error)
        Only a model of continuous values that comes from a search has intervals.
        """
        fitted = self.findings.get("intervals")
        if fitted is None:
            raise InputError("Only a model of continuous values that comes from a search has intervals.")
        if labelled := int(self.labelled_trials.sum()):
            fitted = self.guidance.intervals.get(self.guidance.key(CALIBRATED, labelled), fitted)
        low, high = intervals.interval(fitted, np.reshape(values, (len(values), self.task.width)))
        return low.reshape(np.shape(values)), high.reshape(np.shape(values))

    def choose(self, X: Any, error_rate: float | None = None) -> "pd.DataFrame":
        """Add up the evidence for each stimulus, as a speller does. The search must have had ``item`` and ``choice``.

        Parameters
        ----------
        X : Trials or Epochs
            With those two columns in their ``metadata``.
        error_rate : float, optional
            End each selection at the first flash after which it is wrong no more often than this.

        Returns
        -------
        DataFrame
            A row for each selection, with its ``prediction``, ``probability`` and ``flashes``.

        Examples
        --------
        >>> from autotransfer import InputError
        >>> try:
        ...     letters = "".join(model.choose(anna)["prediction"])
        ... except InputError as error:
        ...     print("--choice" in str(error))
        True
        """
        return self.decisions.choose(*self._answers(X, None, None), error_rate)

    def adapt(self, X: Any) -> Self:
        """Fit a copy of this model to one person's unlabelled trials.

        The trials may come in any order and in any class shares, and may be those that are classified afterwards.
        They move the model only as far as they show several classes.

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
        _warn(checks.too_few(trials))
        personal = self._taught(None, trials)
        _warn([checks.one_sided(trials.source, self.task)] * personal.lacks_evidence)
        return personal

    def calibrate(self, X: Any, y: Any = None, unlabelled: Any = None) -> Self:
        """Fit a copy of this model to one person's labelled trials.

        A personal model adds them to the trials that it has already been given, and counts those for less if the
        sensors were put on anew since. A trial that is given twice counts once.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs or Trials
            The person's trials. One of each class is enough, and a class may have none yet.
        y : array of shape (trials,), optional
            Their labels, among ``classes_``, or their values. Epochs and Trials bring their own.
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
        return self._taught(trials, None if unlabelled is None else self._persons_trials(unlabelled))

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
        checks.check_adaptable(self)
        learning = self._for(self._current_person())
        learning._learner = Learner(self.committee, self.guidance, learning._person)
        return learning

    def watch(self) -> Watch:
        """Make an object that notices when a stream is not like the training people's signal.

        Returns
        -------
        Watch
            Its ``see(window)`` returns what is newly amiss, and ``mended(window)`` undoes what is certain.

        Examples
        --------
        >>> watch = model.watch()
        >>> [change.brief for window in 100 * anna.X for change in watch.see(window)]  # doctest: +ELLIPSIS
        ['... times larger than the training data']
        """
        person = self._current_person()
        ring, turn = ring_of(self.committee, person), person.turn if person else 0
        return Watch(self.committee, self.layout, self._ranges, ring, turn, follows=self._learner is not None)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model, with all that it has learnt of a person, for `load` and the command line.

        Parameters
        ----------
        path : str or path
            A folder, which is created if need be. A crash leaves it with the old model or the new one, whole.

        Examples
        --------
        >>> from autotransfer import load
        >>> model.adapt(anna.X).save("anna")
        >>> load("anna").personal
        True
        """
        parts = self.committee, self.classes_, self.layout, self.subjects, self.aligned, self.guidance
        write_model(StoredModel(*parts, self._current_person(), self.task, self.findings), path)

    def prepare(self, trials: Trials, adapting: bool = False) -> Trials:
        """Check and mend each person's trials, or align them: the step of `predict_proba` before `classify`.

        Parameters
        ----------
        trials : Trials
            With the model's channels, rate and window.
        adapting : bool, default=False
            Whether the model will adapt to them, and so find an armband's turn by itself.

        Returns
        -------
        Trials
            Their ``warnings`` say what lies outside the training people's range, and what was mended. An aligned model
            whitens each subject's trials together. With nothing to do or say, they are the same trials.

        Examples
        --------
        >>> model.prepare(anna) is anna
        True
        """
        if self.aligned:
            return align(trials)
        people, sentences, mixings = people_of(trials), [], {}
        for name, rows in people.items():
            changes = self._changes(trials, rows, adapting) if len(rows) >= FEWEST_TRIALS else []
            sentences += [f"Subject {name}: {one.text}" if len(people) > 1 else one.text for one in changes]
            if (mixing := mixing_of(changes)) is not None:
                mixings[name] = mixing
        if len(sentences) > SHOWN_CHANGES:
            sentences[SHOWN_CHANGES:] = [f"There are {len(sentences) - SHOWN_CHANGES} more such warnings."]
        return replace(mixed(trials, mixings), warnings=(*trials.warnings, *sentences)) if sentences else trials

    def classify(self, prepared: Trials, learn: bool = True) -> np.ndarray:
        """Give the class probabilities, or the values, of prepared trials. It converts and aligns nothing.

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
        with torch.no_grad():
            if self._learner and learn:
                checks.check_one_person(prepared)
                parts = [self._learner.logits(_tensor(piece)) for piece in pieces(prepared.X)]
            else:
                parts, turns = [], self._turns(prepared)
                for piece in map(_tensor, pieces(prepared.X)):
                    own, turns = turns[: len(piece)], turns[len(piece) :]
                    parts.append(self.scores(piece) if not len(own) else self._by_turn(piece, own))
        logits = torch.cat(parts).double()
        checks.check_finite(logits, prepared.source)
        return (logits.softmax(1) if self.task.has_classes else logits).numpy()

    def scores(self, x: Tensor, turn: int | None = None) -> Tensor:
        """Give the logits, or the values, of the model as it now stands, in torch alone and without checks.

        Parameters
        ----------
        x : Tensor of shape (trials, channels, samples)
            The signal of prepared trials, as float32.
        turn : int, optional
            That of an armband. By default, the one that the model last found.

        Returns
        -------
        Tensor of shape (trials, outputs)
            In the order of ``outputs``.

        Examples
        --------
        >>> import torch
        >>> model.scores(torch.tensor(anna.X)).shape
        torch.Size([60, 2])
        """
        person = self._learner.person if self._learner else self._person
        if person is None:
            return self.committee.logits(x)
        x = self.committee.turned_back(x, person.turn if turn is None else turn)
        return person.logits(self.committee, self.committee.read(x)) if person.states else self.committee.logits(x)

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
    def lacks_evidence(self) -> bool:
        """Whether it was given unlabelled trials that did not move it, as they do not show several classes."""
        person = self._learner.person if self._learner else self._person
        return person is not None and not person.trust and self.guidance.blends.get(UNLABELLED) != LEFT_ALONE

    @property
    def labelled_trials(self) -> np.ndarray:
        """How many labelled trials of each of ``classes_`` it has been calibrated on. For values, one number."""
        label = self._person.given[:, 1].numpy() if self._person else np.empty(0, int)
        return np.bincount(label, minlength=self.task.width if self.task.has_classes else 1)

    @property
    def _ranges(self) -> Ranges | None:
        return Ranges(**self.findings["ranges"]) if "ranges" in self.findings else Ranges.around(self.layout)

    def _answers(self, X: Any, groups: Any, context: str | None) -> tuple[np.ndarray, Trials]:
        prepared = self.prepare(self._trials(X, groups=groups), adapting=self._learner is not None)
        _warn(prepared.warnings, 4)
        answers = self.classify(prepared)
        return self.decisions.in_context(answers, prepared, context) if context else answers, prepared

    def _trials(self, X: Any, y: Any = None, groups: Any = None) -> Trials:
        has_classes = self.task.has_classes
        trials = as_trials(X, y if has_classes else None, groups, layout=self.layout)
        return checks.in_form(trials, self.layout, y, groups, has_classes)

    def _changes(self, trials: Trials, rows: np.ndarray, adapting: bool) -> list[Change]:
        X, ranges, person = trials.X[_spread(rows, TURN_TRIALS, trials)], self._ranges, self._person
        found = ranges.changes(X, self.layout, mend=not trials.recipe.get("keep_units")) if ranges else []
        if not (found or adapting or (person and person.turns)) and (ring := ring_of(self.committee, person)):
            statistics = self.committee.measure(_tensor(X))
            if statistics.isfinite().all():
                found = unusual_turn(ring, statistics, person.turn if person else 0, self.personal)
        return found

    def _turns(self, trials: Trials) -> np.ndarray:
        """Each trial's turn, where the model has learnt several sessions that differ in it. Otherwise empty."""
        if not (person := self._person) or self._learner or not person.turns or trials.session is None:
            return np.empty(0, int)
        return np.array([person.turns.get(str(session), person.turn) for session in trials.session])

    def _by_turn(self, x: Tensor, turns: np.ndarray) -> Tensor:
        logits = torch.empty(len(x), self.task.width)
        for turn in np.unique(turns):
            logits[turns == turn] = self.scores(x[turns == turn], int(turn))
        return logits

    def _persons_trials(self, X: Any, y: Any = None) -> Trials:
        checks.check_adaptable(self)
        trials = self._trials(X, y)
        if not (isinstance(X, list | tuple) and all(hasattr(piece, "event_id") for piece in X)):
            checks.check_one_person(trials)  # several Epochs are numbered as people, but here they are runs
        trials = self.prepare(replace(trials, subject=None), adapting=True)
        _warn(trials.warnings, 4)
        if len(trials) < FEWEST_TRIALS and (wide := Ranges.around(self.layout)):
            _warn([change.text for change in wide.changes(trials.X, self.layout)], 4)
        return trials

    def _taught(self, labelled: Trials | None, unlabelled: Trials | None) -> Self:
        earlier = self._current_person()
        given = earlier.given if earlier else torch.empty(0, 2, dtype=torch.long)
        known, parts = set(given[:, 0].tolist()), []
        if labelled is not None:
            target = torch.from_numpy(checks.target_of(labelled, self.task))
            digests = _new_rows(labelled, known)
            if repeated := len(labelled) - len(digests):
                _warn([f"{counted(repeated, 'labelled trial')} had been given before, and count only once."], 4)
            parts.append((labelled.take(np.array(list(digests), int)), target := target[list(digests)]))
            label = target if self.task.has_classes else torch.zeros(len(target), dtype=torch.long)
            given = torch.cat([given, torch.stack([torch.tensor(list(digests.values()), dtype=torch.long), label], 1)])
        else:
            earlier = without_unlabelled(earlier)  # some adapters need the signal, which is not kept
        if unlabelled is not None:
            some = unlabelled.take(_spread(np.arange(len(unlabelled)), MOST_UNLABELLED, unlabelled))
            rows = np.array(list(_new_rows(some, known)), int)
            parts.append((some.take(rows), no_labels(len(rows), self.committee)))
        if not (parts := [(trials, label) for trials, label in parts if len(trials)]):
            return self._for(self._current_person())
        x, label = torch.cat([signal_of(trials) for trials, _ in parts]), torch.cat([label for _, label in parts])
        sessions = np.concatenate(
            [np.full(len(t), "") if t.session is None else t.session.astype(str) for t, _ in parts]
        )
        person = taught(self.committee, self.guidance, earlier, x, label, sessions, parts[0][0].source)
        personal = self._for(replace(person, given=given))
        if ranges := self._ranges:
            personal.findings = self.findings | {"ranges": ranges.including(x.numpy())}
        return personal

    def _current_person(self) -> Person | None:
        return self._learner.so_far() if self._learner else self._person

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
    return _tensor(trials.X[:])


def _tensor(X: np.ndarray) -> Tensor:
    return torch.from_numpy(np.require(X, requirements="W"))


def _spread(rows: np.ndarray, most: int, trials: Trials) -> np.ndarray:
    """At most so many of the rows, evenly spaced, and fewer where trials are large."""
    count = min(most, max(4 * FEWEST_TRIALS, most * chunk_trials(trials.X.shape) // 64))
    return rows[evenly_spaced(len(rows), count)]


def _new_rows(trials: Trials, known: set[int]) -> dict[int, int]:
    """The digest of each trial that is not among those `known`, by row. It is added to them."""
    fresh: dict[int, int] = {}
    for row, trial in enumerate(trials.X):
        digest = int.from_bytes(hashlib.blake2b(np.ascontiguousarray(trial).data, digest_size=7).digest())
        if digest not in known:
            known.add(fresh.setdefault(row, digest))
    return fresh


def _warn(texts: Sequence[str], depth: int = 3) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=depth)
