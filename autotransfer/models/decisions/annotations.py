"""Predicted classes as annotations that `mne.read_annotations` opens."""

import re
from pathlib import Path

import numpy as np

from autotransfer.errors import InputError
from autotransfer.files import write_atomically
from autotransfer.models.decisions.runs import RECORDING, has_onsets, numbered, runs_of
from autotransfer.trials.trials import Trials

HEADER = "# MNE-Annotations\n# onset, duration, description\n"


def write_annotations(path: Path, predicted: np.ndarray, trials: Trials) -> list[Path]:
    """Write each stretch of one class as an annotation. Several recordings get a file each, named after them."""
    table = trials.metadata
    if path.suffix != ".txt":
        raise InputError(f"MNE tells the format of annotations by the file's ending. Name {path} with .txt.")
    if not has_onsets(table):
        raise InputError(f"Annotations need each trial's onset, and {trials.source} gives none. Add `onset`.")
    runs, onset, recording = runs_of(table), table["onset"].to_numpy(float), numbered(table, RECORDING)
    window = trials.X.shape[2] / trials.sfreq if trials.sfreq else 0.0
    # Windows that slide stand for the time until the next one. Trials cut at separate events stand for themselves.
    sliding = runs.consecutive and runs.step and not trials.recipe.get("events")
    length = (runs.step or window) if sliding else min(window, runs.step or window)
    said, times = predicted[runs.rows], onset[runs.rows]
    apart = np.diff(times, prepend=-np.inf) > 1.01 * length
    first = np.flatnonzero(runs.starts | apart | (said != np.roll(said, 1)))
    lines: dict[int, list[str]] = {}
    for start, stop in zip(first, [*first[1:], len(said)], strict=True):
        name = re.sub(r"[,#\s]+", " ", str(said[start]))
        line = f"{times[start]:.6f},{times[stop - 1] + length - times[start]:.6f},{name}\n"
        lines.setdefault(recording[runs.rows[start]], []).append(line)
    varying = [name for name in RECORDING if name in table and table[name].nunique() > 1]
    names = table.loc[:, varying].iloc[np.unique(recording, return_index=True)[1]].to_numpy(str)
    paths = [path.with_stem(re.sub(r"[^\w.-]+", "_", "-".join([path.stem, *parts]))) for parts in names]
    if len(set(paths)) < len(paths):
        paths = [own.with_stem(f"{own.stem}-{number + 1}") for number, own in enumerate(paths)]
    paths = paths if varying else [path]
    try:
        for own in paths:
            if own.exists() and not own.read_bytes().startswith(HEADER.encode()):
                raise InputError(f"{own} holds something else, which the annotations would replace. Name another file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        for number, own in enumerate(paths):
            write_atomically(own, "".join([HEADER, *lines[number]]).encode())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Name another file.") from None
    return paths
