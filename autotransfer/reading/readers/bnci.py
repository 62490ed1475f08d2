"""The MATLAB files of BNCI Horizon 2020: a cell of runs, each with a signal `X`, and trials' starts and classes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import code_name
from autotransfer.reading.readers.base import ARRAYS, DataFile, Reader, register_reader
from autotransfer.reading.readers.common.matlab_files import look_into, take_from, unpadded
from autotransfer.reading.readers.common.matrices import from_arrays
from autotransfer.reading.recording import REJECTED, Block, Event, Recording
from autotransfer.trials.validation import checked_channel_names, checked_rate

# Sets 001-2014 and 004-2014 (BCI Competition IV, 2a and 2b) name no channels, and end with three of the eyes.
GRAZ_RATE, GRAZ_CHANNELS, GRAZ_EYES = 250, (25, 6), ("EOG1", "EOG2", "EOG3")


@register_reader("bnci")
class BNCI(Reader):
    endings = (".mat",)
    rank = ARRAYS

    def recognises(self, file: DataFile) -> bool:
        return bool(_runs(look_into(file).variables))

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        runs = _runs(take_from(file).variables)
        # Runs without trials calibrate the eye channels.
        for run in [run for run in runs if np.size(run["trial"])] or runs:
            yield _recording(run, file)


def _runs(variables: dict[str, Any]) -> list[dict[str, Any]]:
    for value in variables.values():
        if isinstance(value, dict) and isinstance(value.get("X"), list) and isinstance(value.get("trial"), list):
            value = [dict(zip(value, fields, strict=True)) for fields in zip(*value.values(), strict=True)]
        runs = value if isinstance(value, list) else [value]
        if runs and all(
            isinstance(run, dict) and {"X", "trial"} <= run.keys() and np.ndim(run["X"]) < 3 for run in runs
        ):
            return runs
    return []


def _recording(run: dict[str, Any], file: DataFile) -> Recording | Block:
    signal = np.atleast_2d(np.transpose(run["X"]))
    if len(signal) > signal.shape[1]:
        signal = signal.T
    sfreq = checked_rate(run.get("fs", file.reading.sfreq), file.name)
    if sfreq is None:
        raise InputError(f"{file.name} does not state its sampling rate. Pass --sfreq.")
    names = checked_channel_names(unpadded(run.get("channels")), len(signal), file.name)
    if names is None and sfreq == GRAZ_RATE and len(signal) in GRAZ_CHANNELS and "artifacts" in run:
        names = (*(f"channel{index + 1}" for index in range(len(signal) - len(GRAZ_EYES))), *GRAZ_EYES)
    asked = file.reading.label_column
    if asked and asked not in run and file.layout is None:
        raise InputError(f"{file.name}: its runs have no field '{asked}', only {', '.join(run)}.")
    starts, labels = np.ravel(run["trial"]), np.ravel(run.get(asked or "y", ()))
    if len(labels) == signal.shape[1]:  # the spellers have a label a sample
        return from_arrays({"X": signal, "y": labels, "sfreq": sfreq, "ch_names": names}, file, is_trigger=True)
    if len(labels) not in (0, len(starts)):
        raise InputError(f"{file.name}: a run has {len(starts)} trials and {len(labels)} labels. Download it again.")
    classes = {str(code): str(name) for code, name in enumerate(np.ravel(unpadded(run.get("classes", []))), 1)}
    codes = [code_name(label) for label in labels] or ["trial"] * len(starts)
    marked = np.ravel(run.get("artifacts", ()))
    rejected = marked > 0 if len(marked) == len(starts) else np.zeros(len(starts), bool)
    events = [
        # MATLAB counts from 1.
        Event((start - 1) / sfreq, 0, (code, classes.get(code, code)), dropped_for=REJECTED if is_rejected else "")
        for start, code, is_rejected in zip(starts.tolist(), codes, rejected, strict=True)
    ]
    return Recording.of(signal, sfreq, names, events)
