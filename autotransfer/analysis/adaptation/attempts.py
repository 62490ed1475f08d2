"""Run every adapter on one new person, in every way of use."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from autotransfer.analysis.adaptation.calibration_trials import Split, calibration_splits
from autotransfer.models.adapters.base import CALIBRATED, COMBINED, ONLINE, UNLABELLED, adapters
from autotransfer.models.committee import Committee
from autotransfer.models.model import signal_of
from autotransfer.models.person import KEPT_UNLABELLED, ZERO_SHOT, Blend, Guidance, Learner, no_labels
from autotransfer.trials.tasks import balanced_accuracy
from autotransfer.trials.trials import Trials

SKEWED = "skewed"
SKEWED_SHARE = 0.7
# Calibration beside unlabelled trials costs rounds of EM, so it is measured for fewer numbers of labelled trials.
COMBINED_COUNTS = (1, 5, 20)


@dataclass
class Attempt:
    """The logits that each adapter, and the model left alone, gave the trials that score one way of use."""

    label: np.ndarray
    logits: dict[str, np.ndarray]

    def score(self, blend: Blend) -> float:
        pooled = np.sum([weight * self.logits[name] for name, weight in blend.items()], axis=0)
        return balanced_accuracy(self.label, pooled.argmax(1))


@dataclass
class NewPerson:
    """`attempts` is keyed by `unlabelled`, `skewed`, `online`, `calibrated/<trials a class>` and `combined/<…>`."""

    name: str
    fold: int
    splits: dict[int, Split]
    attempts: dict[str, Attempt] = field(default_factory=dict)

    def with_only(self, names: Sequence[str]) -> "NewPerson":
        """A copy that lacks the logits of every other adapter."""
        attempts = {
            key: Attempt(one.label, {name: one.logits[name] for name in (ZERO_SHOT, *names) if name in one.logits})
            for key, one in self.attempts.items()
        }
        return replace(self, attempts=attempts)


@torch.no_grad()
def try_adapters(
    committee: Committee, trials: Trials, label: np.ndarray, names: Sequence[str], subject: str, fold: int
) -> NewPerson:
    """Run the named adapters on the trials of a person whom `committee` has not seen. Only calibration gets labels."""
    person = NewPerson(subject, fold, calibration_splits(trials, label))
    readings = committee.read(signal_of(trials))
    names = [name for name in names if adapters[name](committee).applies()]
    everything = np.arange(len(label))
    lessons = {
        UNLABELLED: (everything, no_labels(len(label)), everything),
        SKEWED: (skewed := skewed_rows(label, person.name), no_labels(len(skewed)), everything),
    }
    for count, split in person.splits.items():
        known = torch.from_numpy(label[split.given])
        lessons[f"{CALIBRATED}/{count}"] = split.given, known, split.scored
        if count in COMBINED_COUNTS:
            others = np.setdiff1d(everything, split.given)[:KEPT_UNLABELLED]
            seen = np.concatenate([split.given, others])
            lessons[f"{COMBINED}/{count}"] = seen, torch.cat([known, no_labels(len(others))]), split.scored
    zero_shot = readings.logits.numpy()
    for key, (seen, given, scored) in lessons.items():
        way = UNLABELLED if key == SKEWED else key.partition("/")[0]
        attempt = person.attempts[key] = Attempt(label[scored], {ZERO_SHOT: zero_shot[scored]})
        serving = {name: adapters[name](committee) for name in names if way in adapters[name].ways}
        if serving:
            shown = readings.take(torch.from_numpy(seen), signal=way == UNLABELLED)
            for name, adapter in serving.items():
                attempt.logits[name] = adapter.logits(adapter.learn(shown, given), readings).numpy()[scored]
    online = person.attempts[ONLINE] = Attempt(label, {ZERO_SHOT: zero_shot})
    for name in names:
        if ONLINE in adapters[name].ways:
            online.logits[name] = Learner(committee, Guidance({ONLINE: {name: 1.0}}), None).logits(readings).numpy()
    return person


def skewed_rows(label: np.ndarray, name: str) -> np.ndarray:
    """As many of a person's trials as can be had with `SKEWED_SHARE` of them from one class, drawn by their name."""
    rng = np.random.default_rng(list(name.encode(errors="replace")))
    most = label == rng.choice(np.unique(label))
    if most.all():
        return np.arange(len(label))
    total = min(most.sum() / SKEWED_SHARE, (~most).sum() / (1 - SKEWED_SHARE))
    parts = [(most, SKEWED_SHARE), (~most, 1 - SKEWED_SHARE)]
    drawn = [rng.permutation(np.flatnonzero(part))[: max(1, round(share * total))] for part, share in parts]
    return np.sort(np.concatenate(drawn))
