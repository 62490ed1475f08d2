"""What every adapter offers."""

from collections.abc import Callable
from typing import ClassVar

from torch import Tensor

from autotransfer.models.committee import Committee, Readings
from autotransfer.models.committee import State as State
from autotransfer.models.population import Belief
from autotransfer.models.statistics import Training
from autotransfer.registry import C, Registry

UNLABELLED, ONLINE, CALIBRATED, COMBINED = WAYS = ("unlabelled", "online", "calibrated", "combined")
"""`combined` is calibration with unlabelled trials beside the labelled ones."""
NO_LABEL = -1


def is_labelled(label: Tensor) -> Tensor:
    """A mask of the trials that have a label. Continuous values, (trials, outputs), are NaN where there is none."""
    return label != NO_LABEL if label.ndim == 1 else ~label.isnan().any(1)


class Adapter:
    """One way of learning a person from their trials.

    A subclass defines `learn`, and `logits` unless it learns a linear classifier of the coordinates. Every search then
    measures it beside the built-in adapters, and gives it the weight that it earns on other people.

    Parameters
    ----------
    committee : Committee
        The decoders to adapt, which must be left as they are. ``committee.prior.means`` are the training subjects'
        class means, of shape (classes, coordinates), and ``committee.read(signal)`` gives `Readings`.

    Attributes
    ----------
    ways : tuple of str
        The ways of use that it serves, among ``"unlabelled"``, ``"online"``, ``"calibrated"`` and ``"combined"``
        (labelled and unlabelled trials together).
    tasks : tuple of str
        ``"classification"``, ``"regression"`` or both. Under regression, logits are predicted values, and labels are
        values of shape (trials, outputs), with NaN for none.
    costly : bool
        Whether it runs the decoders again. The search then tries it on a few people before it does on all.

    Examples
    --------
    >>> import torch
    >>> from autotransfer import Adapter, CensoredClassifier, simulate
    >>> class EvenScores(Adapter):
    ...     ways = ("unlabelled",)
    ...
    ...     def learn(self, seen, label):
    ...         return {"mean": seen.logits.mean(0)}
    ...
    ...     def logits(self, state, trials):
    ...         return trials.logits - state["mean"]
    >>> trials = simulate(subjects=4)
    >>> committee = CensoredClassifier("band_power", epochs=2).fit(trials).model_.committee
    >>> adapter, seen = EvenScores(committee), committee.read(torch.tensor(trials.X[:60]))
    >>> state = adapter.learn(seen, torch.full((60,), -1))
    """

    ways: ClassVar[tuple[str, ...]] = WAYS
    tasks: ClassVar[tuple[str, ...]] = ("classification",)
    costly: ClassVar[bool] = False

    def __init__(self, committee: Committee) -> None:
        self.committee = committee

    def study(self, training: Training) -> State:
        """Prepare from the training people, once a fold. The result is kept as ``committee.studied[name]``.

        Parameters
        ----------
        training : Training
            The ``statistics``, ``target`` and ``person`` of a sample of their trials.

        Returns
        -------
        dict of str to Tensor
            By default, nothing. With anything else, `Readings` have their ``statistics``.

        Examples
        --------
        >>> class WithUsualLevels(EvenScores):
        ...     def study(self, training):
        ...         return {"usual": training.statistics.mean(0)}
        """
        return {}

    def applies(self) -> bool:
        """Say whether it can adapt these decoders.

        Returns
        -------
        bool
            True unless a subclass says otherwise.

        Examples
        --------
        >>> class ForTwoClasses(EvenScores):
        ...     def applies(self):
        ...         return len(self.committee.prior.means) == 2
        >>> ForTwoClasses(committee).applies()
        True
        """
        return True

    def learn(self, seen: Readings, label: Tensor) -> State:
        """Learn one person. The same trials must give the same result.

        Parameters
        ----------
        seen : Readings
            At least one of the person's trials.
        label : Tensor of shape (trials,)
            Each trial's class index, or -1 where it has no label.

        Returns
        -------
        dict of str to Tensor
            All that `logits` needs. It is saved with a personal model.

        Examples
        --------
        >>> adapter.learn(seen, torch.full((60,), -1))["mean"].shape
        torch.Size([2])
        """
        raise NotImplementedError

    def logits(self, state: State, trials: Readings) -> Tensor:
        """Score trials of that person, each on its own.

        Parameters
        ----------
        state : dict of str to Tensor
            What `learn` returned. By default, the ``weight`` and ``bias`` of a linear classifier of the coordinates.
        trials : Readings
            The trials to score.

        Returns
        -------
        Tensor of shape (trials, classes)
            Their logits, for equally likely classes.

        Examples
        --------
        >>> adapter.logits(state, seen).shape
        torch.Size([60, 2])
        """
        return Belief(state["weight"], state["bias"]).logits(trials.coordinates)


adapters: Registry[Adapter] = Registry("adapter", "autotransfer.models.adapters")


def register_adapter(name: str) -> Callable[[C], C]:
    """Register an `Adapter`, so that every search measures it and gives it the weight that it earns.

    Parameters
    ----------
    name : str
        What ``summary.json`` and a saved model call it. It must differ from the built-in names.

    Returns
    -------
    callable
        A decorator for the class.

    Examples
    --------
    >>> from autotransfer import Adapter, register_adapter
    >>> @register_adapter("median_scores")
    ... class MedianScores(Adapter):
    ...     ways = ("unlabelled", "online")
    ...
    ...     def learn(self, seen, label):
    ...         return {"median": seen.logits.quantile(0.5, dim=0)}
    ...
    ...     def logits(self, state, trials):
    ...         return trials.logits - state["median"]
    """
    return adapters.register(name)
