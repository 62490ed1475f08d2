"""Prepare what adapters need of the training people beyond the decoders: channel statistics, a ring, and so on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch

from autotransfer.analysis.study import Study
from autotransfer.models.adapters.base import State, adapters
from autotransfer.models.committee import Committee
from autotransfer.models.ring import Ring, orders_of, ring_shape, turned
from autotransfer.models.statistics import SILENCE, Statistics, Training
from autotransfer.trials.chunks import chunk_trials
from autotransfer.trials.sampling import in_pieces
from autotransfer.trials.weights import bands

MOST_TRIALS = 6000
# With more channels, statistics cost more than they add to the decoders' latents.
MOST_CHANNELS = 32
BANDS_OF_VALUES = 5


class Equipment:
    """Statistics of a sample of `rows`, each one person's trials. They are measured once for every fold."""

    def __init__(self, study: Study, rows: Sequence[np.ndarray]) -> None:
        data, committee = study.data, study.model.committee
        self._data = data
        self.shape: tuple[int, int, bool] | None = None
        """As `ring_shape` gives it."""
        self._statistics: State = {}
        rng, channels = np.random.default_rng(0), data.signal.channels
        each = max(24, MOST_TRIALS // len(rows))
        tame = [own if data.wild[own].all() else own[~data.wild[own]] for own in rows]
        self._rows = np.sort(np.concatenate([rng.permutation(own)[:each] for own in tame]))
        if channels > MOST_CHANNELS:
            return
        step = chunk_trials(data.X.shape)
        sizes = committee.limited(torch.tensor(data.X[rng.permutation(self._rows)[:step]])).std(-1, correction=0)
        self.shape = ring_shape((sizes + SILENCE * sizes.mean() + 1e-30).log().numpy(), data.ch_names)
        rings, size, _ = self.shape or (1, channels, False)
        floor = SILENCE * sizes.mean(0) + 1e-20
        if self.shape and floor[: rings * size].max() < 30 * floor[: rings * size].min():
            floor[: rings * size] = floor[: rings * size].mean()
        else:
            self.shape = None  # the electrodes of a band are alike
        self._statistics = {"floor": floor, "shape": torch.tensor([rings, size])}
        measure = Statistics(floor, rings, size)
        parts = (data.X[some] for some in in_pieces(self._rows, step))
        statistics = torch.cat([measure(committee.limited(torch.tensor(part))) for part in parts])
        target, person = (torch.from_numpy(column[self._rows]) for column in (data.target, data.subject))
        self._training = Training(statistics, target, person)

    def equipped(self, committee: Committee, unseen: Sequence[int], caution: float | None) -> Committee:
        """The committee with all that is studied from everyone but the `unseen`. Without a `caution` it has no ring."""
        data, studied = self._data, {}
        kept = ~np.isin(data.subject[self._rows], unseen)
        if not committee.has_classes:
            studied["targets"] = _targets(data.target[self._rows[kept]], data.subject[self._rows[kept]])
        if not self._statistics:
            return committee.equipped(studied)
        studied["statistics"], training = self._statistics, self._training.take(torch.from_numpy(kept))
        if caution is not None:
            wearing = torch.from_numpy(data.session[self._rows[kept]])
            ring, training = self._ring(training, wearing, usual_margins=not unseen)
            studied["ring"] = ring | {"caution": torch.tensor(caution)}
        committee = committee.equipped(studied)
        states = {name: adapters[name](committee).study(training) for name in adapters_for(committee)}
        return committee.equipped(studied | {name: state for name, state in states.items() if state})

    def _ring(self, training: Training, wearing: torch.Tensor, usual_margins: bool) -> tuple[State, Training]:
        assert self.shape is not None
        label = torch.from_numpy(bands(training.target.numpy(), training.person.numpy(), BANDS_OF_VALUES))
        classes = self._data.task.width if self._data.task.has_classes else BANDS_OF_VALUES
        # A session of one class says nothing of its turn, so there the person is taken for one wearing.
        cells = (wearing * classes + label).unique()
        if len(cells) < min(classes, 3) * 0.75 * len(wearing.unique()):
            wearing = training.person
        orders = orders_of(self._data.signal.channels, *self.shape[:2])
        ring, turns = Ring.fit(training.statistics, label, wearing, orders, classes)
        margins = torch.zeros(len(orders))
        for own in wearing.unique() if usual_margins else ():
            likelihoods = ring.likelihoods(training.statistics[wearing == own])[0]
            best = likelihoods.argmax()
            margins[best] = max(float(margins[best]), float(likelihoods[best] - likelihoods[0]))
        fields = {name: getattr(replace(ring, usual_margins=margins), name) for name in Ring.__dataclass_fields__}
        return fields, training._replace(statistics=turned(training.statistics, orders[turns]))


def adapters_for(committee: Committee) -> list[str]:
    """Those that serve its task."""
    task = committee.task.name if committee.task else "classification"
    return [name for name in adapters if task in adapters[name].tasks]


def needed(studied: Mapping[str, State], used: set[str], has_classes: bool) -> dict[str, State]:
    """Without what only adapters that are not `used` need, which would slow every prediction."""
    kept = {name: state for name, state in studied.items() if name in used or name not in adapters}
    return {} if has_classes and set(kept) == {"statistics"} else kept


def _targets(target: np.ndarray, subject: np.ndarray) -> State:
    own = [target[subject == person] for person in np.unique(subject)]
    spread = np.mean([np.abs(values - values.mean(0)).mean(0) for values in own], axis=0) + 1e-30
    return {"mean": torch.tensor(np.mean([values.mean(0) for values in own], axis=0)), "spread": torch.tensor(spread)}
