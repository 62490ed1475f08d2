"""Events from a channel or column of codes, as the experimenter sent them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from autotransfer.reading.events import NO_LABEL, code_name, run_starts, separated
from autotransfer.reading.recording import Event
from autotransfer.trials.validation import is_whole

# A marker column holds a code for a moment; a label column holds it for as long as the state lasts.
MARKER_SAMPLES, PULSE_SECONDS = 2, 0.5
SETTLING_SECONDS = 0.002
# The longest pulse that is taken to ride on a code that is held.
RIDING_SECONDS = 0.2
MOST_CODES, MOST_CLASSES = 1000, 20
MEASURED = re.compile(r"-?\d*[.,]?\d+([eE][-+]?\d+)?")
INTEGER = re.compile(r"0|-?[1-9]\d{0,14}")


class _Run(NamedTuple):
    start: int
    length: int
    code: int


def channel_events(codes: np.ndarray, sfreq: float, times: np.ndarray | None = None) -> tuple[list[Event], list[str]]:
    """As `trigger_events`, for a channel that may be unconnected: one that never rests gives no events."""
    starts = run_starts(codes)
    if len(starts) > len(codes) / 2 or len(np.unique(codes[starts])) > MOST_CODES:
        return [], []
    return trigger_events(codes, np.arange(len(codes)) / sfreq if times is None else times, sfreq)


def trigger_events(codes: np.ndarray, times: np.ndarray, sfreq: float) -> tuple[list[Event], list[str]]:
    """The cues on a trigger port, and what had to be assumed. codes, times: (samples,).

    A code also answers to the number that the file stores, where the port's idle bits made that another.
    """
    idle = _idle_bits(codes)
    starts = run_starts(codes)
    values = codes[starts] & ~idle if idle else codes[starts]
    raw = list(map(_Run, starts.tolist(), np.diff(starts, append=len(codes)).tolist(), values.tolist()))
    runs = _settled(raw, max(1, int(SETTLING_SECONDS * sfreq)))
    sent = _separated(runs, RIDING_SECONDS * sfreq)
    doubts = []
    if idle:
        doubts.append(f"The trigger port idles at {idle}, so those bits were taken off its codes")
    if len(runs) < len(raw):
        doubts.append("Codes that the trigger port passed through while it settled are no events")
    if sent != runs:
        doubts.append("Trigger codes overlap, and were taken apart by their bits")
    return [
        Event(times[start], length / sfreq, (str(code), str(code | idle)) if idle else (str(code),))
        for start, length, code in sent
        if code
    ], doubts


def label_events(
    labels: np.ndarray,
    times: np.ndarray,
    sfreq: float,
    *,
    is_trigger: bool = False,
    window: tuple[float, float] | None = None,
    trials: Sequence[np.ndarray] = (),
) -> tuple[list[Event], list[str]]:
    """The events of a column, and what had to be assumed. labels, times: (rows,).

    Short pulses between idle rows are cues, and other runs are states. `is_trigger` says that the column's title
    promises pulses. A state also ends where one of the `trials` columns changes.
    """
    starts = run_starts(labels, *trials)
    lengths = np.diff(starts, append=len(labels))
    spelt = {label: code_name(label) for label in set(labels[starts].tolist())}
    names = [spelt[label] for label in labels[starts].tolist()]
    empty = np.array([name.lower() in NO_LABEL for name in names])
    idle = empty | (np.array(names) == "0")
    codes = None
    if all(INTEGER.fullmatch(name) for name, blank in zip(names, empty, strict=True) if not blank):
        codes = np.repeat([0 if blank else int(name) for name, blank in zip(names, empty, strict=True)], lengths)
        if is_trigger and (bits := _idle_bits(codes)):
            idle |= codes[starts] == bits
    held = np.median(lengths[~idle]) if not idle.all() else np.inf
    # A pulse that no window fits into can only be a cue.
    longest = PULSE_SECONDS if is_trigger else 0.0
    if window:
        longest = max(longest, window[1] - 1 / sfreq) if is_trigger else min(PULSE_SECONDS, window[1] - 1 / sfreq)
    pulses = held <= MARKER_SAMPLES or (held < longest * sfreq and 4 * idle.sum() >= len(idle))
    if pulses and codes is not None and held > MARKER_SAMPLES:
        events, doubts = trigger_events(codes, times, sfreq)
        return [replace(event, duration=0) for event in events], doubts
    runs = zip(starts, starts + lengths, names, idle if pulses else empty, strict=True)
    several = separated(names) if pulses else {}
    return [
        Event(times[start], 0 if pulses else times[stop - 1] - times[start] + 1 / sfreq, (own,), not pulses)
        for start, stop, name, skipped in runs
        if not skipped
        for own in several.get(name, [name])
    ], []


def flag_events(name: str, is_on: np.ndarray, times: np.ndarray, sfreq: float) -> list[Event]:
    """An event wherever a column of 0 and 1 turns on, for as long as it stays so."""
    edges = np.flatnonzero(np.diff(is_on, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [Event(times[start], (stop - start) / sfreq, (name,)) for start, stop in edges]


def is_target(values: np.ndarray, task: str | None) -> bool:
    """Whether a recording's own labels, as numbers with a row a sample, are a continuous target."""
    return task == "regression" or (task is None and not is_whole(values) and is_continuous(values.ravel()))


def is_continuous(column: np.ndarray) -> bool:
    """Whether a value a sample is a measurement: many different numbers, where labels would be few."""
    distinct = np.unique(column[:: len(column) // 20_000 + 1].astype(str)).tolist()
    numbers = [code_name(cell) for cell in distinct if MEASURED.fullmatch(cell)]
    if len(numbers) <= max(MOST_CLASSES, len(distinct) / 2):
        return False
    return not all(map(INTEGER.fullmatch, numbers)) or len(run_starts(column)) > len(column) / 10


def holds_codes(values: np.ndarray) -> bool:
    """Whether an untitled column of numbers is a marker or label: a few whole numbers, mostly 0 or seldom changing."""
    values = np.nan_to_num(values)
    starts = run_starts(values)
    codes = np.unique(values[starts])
    steady = len(starts) <= len(values) / 10 or ((values == 0).mean() > 0.9 and codes[0] >= 0)
    return bool(1 < len(codes) <= 256 and steady and (codes == codes.round()).all())


def _idle_bits(codes: np.ndarray) -> int:
    """The bits that are high while nothing is sent, as unconnected pins are: all above those that carry the codes."""
    values, counts = np.unique(codes, return_counts=True)
    usual = int(values[counts.argmax()])
    if 0 <= usual < 16 or counts.max() < len(codes) / 2:
        return 0
    keeps = values & usual == usual
    above = (values[keeps] & ~usual).max() < usual & -usual or usual >= 256
    return usual if above and keeps.sum() > 1 and counts[keeps].sum() >= 0.95 * len(codes) else 0


def _settled(runs: list[_Run], longest: int) -> list[_Run]:
    """Without the codes that a port passes through while its bits change one after another."""
    kept: list[_Run] = []
    early = 0
    for index, run in enumerate(runs):
        before = kept[-1] if kept else _Run(0, 0, 0)
        after = next((later for later in runs[index + 1 : index + 3] if later.length > longest), _Run(0, 0, 0))
        if index + 1 < len(runs) and not runs[index + 1].code:
            after = _Run(0, 0, 0)
        bits = after.code | (before.code if before.length > longest else 0)
        if run.length <= longest and run.code > 0 and bits > 0 and not run.code & ~bits and index:
            early += run.length
        elif kept and run.code == before.code:
            kept[-1], early = before._replace(length=run.start + run.length - before.start), 0
        else:
            kept.append(_Run(run.start - early, run.length + early, run.code))
            early = 0
    return kept


def _separated(runs: list[_Run], riding: float) -> list[_Run]:
    """A code sent while another is still high shows as their sum: 1, 3, 2 is a 1 and then a 2, and so is 1, 3, 1."""
    sent = list(runs)
    for index in range(1, len(runs) - 1):
        before, run, after = runs[index - 1 : index + 2]
        added = run.code & ~before.code
        if min(before.code, added) <= 0 or before.code & ~run.code or after.code not in (before.code, added):
            continue
        # Codes that follow each other without a pause are states, whatever their bits.
        between_pauses = index > 1 and not runs[index - 2].code and index + 2 < len(runs) and not runs[index + 2].code
        if (between_pauses and run.length <= 5 * riding) or (after.code == before.code and run.length <= riding):
            sent[index], sent[index + 1] = run._replace(code=added), after._replace(code=0)
    return sent
