"""The whole search as a scikit-learn classifier, and as a regressor."""

import math
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from autotransfer.candidates.estimators.own import own_candidates
from autotransfer.errors import InputError
from autotransfer.estimators.base import NO_GROUPS, Classifier, Estimator, Regressor, column_names, seed_of
from autotransfer.models.model import load
from autotransfer.progress import Observer
from autotransfer.request import Request, Services
from autotransfer.trials.memory import memory_limited, parse_size
from autotransfer.trials.trials import Trials


@dataclass(eq=False, repr=False)
class _Search(Estimator):
    """What the two searches share: all but their task."""

    space: str | PathLike[str] = "default"
    _: KW_ONLY
    out: str | PathLike[str] | None = None
    settings: Mapping[str, Any] | None = None
    trials: int | None = None
    epochs: int | None = None
    folds: int | None = None
    time: float | None = None
    holdout: Sequence[Any] = ()
    align: bool = False
    candidates: Mapping[str, Any] | None = None
    nuisance: str | Sequence[str] = ()
    split_by: str | None = None
    item: str | None = None
    choice: str | None = None
    memory: str | int | None = None
    max_latency: float | None = None
    warm_start: str | PathLike[str] | None = None
    workers: int | None = None
    gpus_per_trial: float | None = None
    address: str | None = None
    sfreq: float | None = None
    random_state: Any = 0

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Run the search.

        Parameters
        ----------
        X : array of shape (trials, channels, samples), Epochs, list of Epochs, or Trials
            The signals, in any unit. A list of Epochs is taken as one person each.
        y : array of shape (trials,) or (trials, outputs), optional
            Their classes, as strings or integers, or their values. Epochs and Trials bring their own.
        groups : array of shape (trials,) or DataFrame, optional
            Whose each trial is, or a table with a column ``subject`` and any others, such as MOABB's metadata. Trials
            and ``Epochs.metadata`` bring their own.

        Returns
        -------
        object
            This estimator.

        Examples
        --------
        >>> len(estimator.fit(lab).summary_["estimate"]["subjects"])
        6
        """
        trials = self._training_trials(X, y, groups)
        if trials.subject is None:
            raise InputError(f"A search {NO_GROUPS}")
        for name, unit in (("time", "seconds"), ("max_latency", "milliseconds")):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | float) and 0 < value < math.inf):
                raise InputError(f"{name} is {value!r}; it should be a number of {unit} above 0.")
        if not isinstance(self.candidates, Mapping | None):
            raise InputError("candidates should be a dict from each model's name to the model: {'mine': pipeline}.")
        with (
            tempfile.TemporaryDirectory(prefix="autotransfer-") as scratch,
            own_candidates.including(self.candidates or {}),
            memory_limited(self.memory),
        ):
            self._search(trials, Path(self.out or scratch))
        return self

    @property
    def leaderboard_(self) -> pd.DataFrame:
        """A row for each candidate that was fitted on all folds, with its validation and test figures."""
        check_is_fitted(self, "summary_")
        table = pd.json_normalize(self.summary_.get("leaderboard", []), sep="_", max_level=1)
        return table.drop(columns=table.filter(regex="_subjects$").columns)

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
            seed=seed_of(self.random_state),
            holdout=(self.holdout,) if isinstance(self.holdout, str) else tuple(map(str, self.holdout)),
            align=bool(self.align),
            services=Services(self.workers, self.gpus_per_trial, self.address),
            nuisance=column_names(self.nuisance),
            split_by=self.split_by,
            item=self.item,
            choice=self.choice,
            memory=None if self.memory is None else parse_size(self.memory),
            max_latency=self.max_latency,
            warm_start=Path(self.warm_start) if self.warm_start else None,
        )
        self.summary_: dict[str, Any] = run_search(trials, request, _Warner(), write_report)
        self.model_ = load(out)


class AutoTransferClassifier(Classifier, _Search):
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
    candidates : dict, optional
        Models of your own by name, as for `register_candidate`. They compete beside any that are registered.
    nuisance : str or sequence of str, default=()
        Columns of the metadata to censor, such as ``["site", "age"]``. The selection then controls for them.
    split_by : str, optional
        A column whose values are held out whole, such as ``"site"``, or ``"session"`` for one person.
    item : str, optional
        The column that says which stimulus a trial shows.
    choice : str, optional
        The column that says which selection, such as a speller's letter, a trial belongs to.
    memory : str or int, optional
        The budget, as ``"3GB"`` or in bytes. By default it follows from what the machine has.
    max_latency : float, optional
        Select among the models that decide on one trial within this many milliseconds.
    warm_start : str or path, optional
        The folder of an earlier search, whose best configs are tried first, as with ``--from``.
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
    >>> estimator = AutoTransferClassifier("instant", folds=3, workers=0, sfreq=128)
    >>> estimator.fit(lab.X, lab.y, groups=lab.subject).summary_["estimate"]["mean"] > 0.8
    True
    """


class AutoTransferRegressor(Regressor, _Search):
    """The whole search for a continuous target, such as an angle, a force or an age.

    It takes the parameters of `AutoTransferClassifier`, and ``y`` of shape (trials,) or (trials, outputs).

    Attributes
    ----------
    model_ : Model
        The selected model.
    summary_ : dict
        The content of ``summary.json``. Its ``estimate`` is the skill to expect on a new person: 1 − their mean
        absolute error ÷ that of answering the training people's median.

    Examples
    --------
    >>> from autotransfer import AutoTransferRegressor, Trials, simulate
    >>> study = simulate(subjects=7, effect=2)
    >>> size = study.X[:, 0].std(axis=1) / study.X.std()
    >>> trials = Trials(study.X, size, study.subject, sfreq=128, task="regression")
    >>> lab, anna = trials.take(trials.subject != "S07"), trials.take(trials.subject == "S07")
    >>> estimator = AutoTransferRegressor("instant", folds=3, workers=0)
    >>> estimator.fit(lab).summary_["estimate"]["mean"] > 0.3
    True
    """


if (_text := AutoTransferClassifier.__doc__) and AutoTransferRegressor.__doc__:  # python -OO drops docstrings
    _parameters = _text[_text.index("Parameters\n") : _text.index("Attributes\n")]
    AutoTransferRegressor.__doc__ = AutoTransferRegressor.__doc__.replace("Attributes\n", f"{_parameters}Attributes\n")


class _Warner(Observer):
    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)
