"""Run every adapter on one new person, in every way of use."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import torch
from torch import Tensor

from autotransfer.analysis.adaptation.calibration_trials import Split, calibration_splits, value_splits
from autotransfer.analysis.adaptation.streams import (
    BLOCKS,
    LONG_REST,
    MOSTLY_REST,
    SKEWED,
    hard_streams,
    skewed_rows,
)
from autotransfer.models.adapters.base import CALIBRATED, COMBINED, ONLINE, UNLABELLED, adapters
from autotransfer.models.committee import Committee, Readings
from autotransfer.models.evidence import FULL, RAMP, evidence_of, trust
from autotransfer.models.model import signal_of
from autotransfer.models.online import Learner
from autotransfer.models.person import LEFT_ALONE, ZERO_SHOT, Blend, Guidance, find_turns, no_labels
from autotransfer.trials.sampling import evenly_spaced
from autotransfer.trials.tasks import median_and_spread
from autotransfer.trials.trials import Trials

# Calibration beside unlabelled trials costs rounds of EM, so it is measured for fewer numbers of trials of each kind.
COMBINED_COUNTS, COMBINED_UNLABELLED = (1, 10), 128
LEAST_EVIDENCE = tuple(np.arange(1.75, FULL, 0.25).tolist())
"""Those that a search tries."""
# With less, no adapter is trusted at all, so none is run.
HOPELESS = LEAST_EVIDENCE[0] - RAMP / 2


@dataclass
class Attempt:
    """The logits that each adapter gave the trials that score one way of use, and the `evidence` that it had at each.

    `before` are the zero-shot logits, and `logits[ZERO_SHOT]` the same once an armband's turn is undone. Each trial's
    hit or error counts by its `weight`.
    """

    target: np.ndarray
    weight: np.ndarray
    before: np.ndarray
    logits: dict[str, np.ndarray]
    evidence: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Attempt"]) -> "Attempt":
        """One whose score is the mean of theirs."""
        names = [name for name in parts[0].logits if all(name in part.logits for part in parts)]
        logits = {name: np.concatenate([part.logits[name] for part in parts]) for name in names}
        target, weight, before, evidence = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("target", "weight", "before", "evidence")
        )
        return cls(target, weight / len(parts), before, logits, evidence)

    def blended(self, blend: Blend, least: float = -np.inf) -> np.ndarray:
        alone = self.logits[ZERO_SHOT]
        pooled = sum(weight * self.logits.get(name, alone) for name, weight in blend.items())
        return np.asarray(alone + trust(self.evidence, least)[:, None] * (pooled - alone))

    def merits(self, logits: np.ndarray) -> np.ndarray:
        """(..., trials): each trial's share of the score, but for a constant."""
        if self.target.ndim == 1:
            return np.asarray(self.weight * (logits.argmax(-1) == self.target))
        return np.asarray(-(self.weight * np.abs(logits - self.target)).sum(-1))

    def score(self, logits: np.ndarray) -> float:
        """Balanced accuracy, or skill."""
        return float(self.merits(logits).sum()) + (self.target.ndim > 1)


@dataclass
class NewPerson:
    """`attempts` is keyed by `unlabelled`, `online`, `calibrated/<count>`, `combined/<count>` and the hard streams.

    `turns` are those found for each of their sessions.
    """

    name: str
    fold: int
    splits: dict[int, Split] = field(default_factory=dict)
    attempts: dict[str, Attempt] = field(default_factory=dict)
    turns: list[int] = field(default_factory=list)

    def with_only(self, names: Sequence[str]) -> "NewPerson":
        """A copy that lacks the logits of every other adapter."""
        attempts = {
            key: replace(one, logits={name: one.logits[name] for name in (ZERO_SHOT, *names) if name in one.logits})
            for key, one in self.attempts.items()
        }
        return replace(self, attempts=attempts)


class Wearer:
    """One person whom `committee` has not seen. `known` is the training people's target, which skill is relative to."""

    def __init__(
        self, committee: Committee, trials: Trials, target: np.ndarray, known: np.ndarray, name: str, fold: int
    ) -> None:
        self._committee, self._trials, self._target, self._name, self._fold = committee, trials, target, name, fold
        self._x = x = signal_of(trials)
        self._read = cache(lambda turn: committee.read(committee.turned_back(x, turn)))
        self._sessions = np.zeros(len(x)) if trials.session is None else trials.session
        self._everything = np.arange(len(x))
        self._median, self._spread = median_and_spread(known)

    @torch.no_grad()
    def ordinary(self, names: Sequence[str]) -> NewPerson:
        """Only the way `unlabelled`, on their whole recording."""
        attempt, turns = self._learnt(names, UNLABELLED, self._everything, self._everything)
        by_session = dict(zip(self._sessions.tolist(), turns.tolist(), strict=True))
        return NewPerson(self._name, self._fold, {}, {UNLABELLED: attempt}, list(by_session.values()))

    @torch.no_grad()
    def every_way(self, names: Sequence[str], in_depth: Collection[str] | None = None) -> NewPerson:
        """Only calibration gets labels. What costs most is tried only on the people `in_depth`, if those are named."""
        deep = in_depth is None or self._name in in_depth
        person, target, has_classes = self.ordinary(names), self._target, self._committee.has_classes
        attempts, everything = person.attempts, self._everything
        attempts[ONLINE] = self._online(names, everything)
        # For continuous values, a third of their range stands for a class.
        label = target if has_classes else np.searchsorted(np.quantile(target[:, 0], [1 / 3, 2 / 3]), target[:, 0])
        if has_classes:
            attempts[SKEWED] = self._learnt(names, UNLABELLED, skewed_rows(label, self._name), everything)[0]
        for key, recordings in hard_streams(label, self._name).items():
            if not deep and (key in (BLOCKS, LONG_REST) or any(adapters[name].costly for name in names)):
                continue
            if key in (BLOCKS, LONG_REST):
                parts = [self._online(names, rows) for rows in recordings]
            else:
                parts = [self._learnt(names, UNLABELLED, rows, rows)[0] for rows in recordings]
            if key in (MOSTLY_REST, LONG_REST) or not has_classes:
                parts = [replace(part, weight=self._plain_weight(len(part.target))) for part in parts]
            attempts[key] = Attempt.joined(parts)
        person.splits = calibration_splits(self._trials, label) if has_classes else value_splits(self._trials)
        for count, split in person.splits.items():
            attempts[f"{CALIBRATED}/{count}"] = self._learnt(
                names, CALIBRATED, split.given[:0], split.scored, split.given
            )[0]
            if deep and has_classes and count in COMBINED_COUNTS:
                others = np.setdiff1d(everything, split.given)
                others = others[evenly_spaced(len(others), COMBINED_UNLABELLED)]
                attempts[f"{COMBINED}/{count}"] = self._learnt(names, COMBINED, others, split.scored, split.given)[0]
        return person

    def _learnt(
        self,
        names: Sequence[str],
        way: str,
        unlabelled: np.ndarray,
        scored: np.ndarray,
        given: np.ndarray | None = None,
    ) -> tuple[Attempt, Tensor]:
        """Also returns the turn that each of the person's trials is taken to have."""
        committee, given = self._committee, unlabelled[:0] if given is None else given
        seen = np.concatenate([given, unlabelled])
        label = torch.cat([torch.from_numpy(self._target[given]), no_labels(len(unlabelled), committee)])
        turns = self._turns(seen, label)
        shown, trials = (self._readings(rows, turns, way == UNLABELLED) for rows in (seen, scored))
        evidence = FULL + RAMP if len(given) else evidence_of(committee, shown)
        logits = {ZERO_SHOT: trials.logits}
        for name in self._serving(names, way):
            adapter = adapters[name](committee)
            logits[name] = adapter.logits(adapter.learn(shown, label), trials) if evidence > HOPELESS else trials.logits
        return self._attempt(scored, logits, np.full(len(scored), evidence)), turns

    def _online(self, names: Sequence[str], rows: np.ndarray) -> Attempt:
        serving = self._serving(names, ONLINE)
        guidance = Guidance(
            {ONLINE: dict.fromkeys(serving, 1.0) or LEFT_ALONE}, least_evidence={ONLINE: LEAST_EVIDENCE[0]}
        )
        read: Callable[[int], Readings] = cache(lambda turn: self._read(turn).take(torch.from_numpy(rows), signal=True))
        pieces, evidence = [], []
        for person, part in Learner(self._committee, guidance, None).steps(read):
            learnt = person.parts(self._committee, part) if person else {}
            pieces.append({name: learnt.get(name, part.logits) for name in (ZERO_SHOT, *serving)})
            evidence += [person.evidence if person else 0.0] * len(part)
        logits = {name: torch.cat([piece[name] for piece in pieces]) for name in pieces[0]}
        return self._attempt(rows, logits, np.array(evidence))

    def _serving(self, names: Sequence[str], way: str) -> list[str]:
        return [name for name in names if way in adapters[name].ways and adapters[name](self._committee).applies()]

    def _turns(self, seen: np.ndarray, label: Tensor) -> Tensor:
        """As a personal model has them: a session that it has not seen gets the turn of the last one that it has."""
        if not (ring := self._committee.ring):
            return torch.zeros(len(self._x), dtype=torch.long)
        statistics = self._read(0).statistics
        assert statistics is not None
        found = find_turns(ring, statistics[seen], label, self._sessions[seen]).tolist()
        by_session = dict(zip(self._sessions[seen].tolist(), found, strict=True))
        return torch.tensor([by_session.get(session, found[-1]) for session in self._sessions.tolist()])

    def _readings(self, rows: np.ndarray, turns: Tensor, signal: bool) -> Readings:
        """Those of some trials, each turned back by its own turn."""
        index = torch.from_numpy(rows)
        first, *others = (own := turns[index]).unique().tolist()
        whole = not others and np.array_equal(rows, self._everything)
        readings = self._read(first).take(slice(None) if whole else index, signal)
        for turn in others:
            other = self._read(turn).take(index[own == turn], signal)
            for name, values in vars(other).items():
                if values is not None:
                    getattr(readings, name)[own == turn] = values
        return readings

    def _attempt(self, rows: np.ndarray, logits: dict[str, Tensor], evidence: np.ndarray) -> Attempt:
        target = self._target[rows]
        if self._committee.has_classes:
            counts = np.bincount(target)
            weight = 1 / (counts[target] * np.count_nonzero(counts))
        else:
            weight = self._plain_weight(len(rows), target)
        before = self._read(0).logits.numpy()[rows]
        return Attempt(target, weight, before, {name: each.numpy() for name, each in logits.items()}, evidence)

    def _plain_weight(self, count: int, values: np.ndarray | None = None) -> np.ndarray:
        """Every trial alike. Errors are relative to the median's on `values`, or on all the person's trials."""
        if self._committee.has_classes:
            return np.full(count, 1 / count)
        values = self._target if values is None else values
        divisor = np.where(np.ptp(values, axis=0) > 0, np.abs(values - self._median).mean(0), self._spread)
        return np.tile(1 / (count * len(divisor) * divisor.clip(1e-30)), (count, 1))
