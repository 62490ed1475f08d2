"""What every adapter offers."""

from typing import ClassVar

from torch import Tensor

from autotransfer.models.committee import Committee, Readings
from autotransfer.models.population import Belief
from autotransfer.registry import Registry

UNLABELLED, ONLINE, CALIBRATED, COMBINED = WAYS = ("unlabelled", "online", "calibrated", "combined")
"""`combined` is calibration with unlabelled trials beside the labelled ones."""
NO_LABEL = -1

State = dict[str, Tensor]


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
    costly : bool
        Whether it runs the decoders again. The search then tries it on a few people before it does on all.

    Examples
    --------
    >>> from autotransfer import Adapter
    >>> class EvenScores(Adapter):
    ...     ways = ("unlabelled",)
    ...     def learn(self, seen, label):
    ...         return {"mean": seen.logits.mean(0)}
    ...     def logits(self, state, trials):
    ...         return trials.logits - state["mean"]
    """

    ways: ClassVar[tuple[str, ...]] = WAYS
    costly: ClassVar[bool] = False

    def __init__(self, committee: Committee) -> None:
        self.committee = committee

    def applies(self) -> bool:
        """Say whether it can adapt these decoders.

        Returns
        -------
        bool
            True unless a subclass says otherwise.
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
        """
        return Belief(state["weight"], state["bias"]).logits(trials.coordinates)


adapters: Registry[Adapter] = Registry("adapter", "autotransfer.models.adapters")
register_adapter = adapters.register
