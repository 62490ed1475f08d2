"""MATLAB files of plain variables, at the top or in one struct, as g.tec's tools and NinaPro save them too.

g.tec calls the signal `y` and its trigger `trig`. NinaPro states an `exercise`, in each of which the movements may be
numbered from 1 again.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from autotransfer.reading.events import code_name
from autotransfer.reading.preparation.table import asked_for
from autotransfer.reading.readers.base import ARRAYS, DataFile, Reader, register_reader
from autotransfer.reading.readers.common.matlab_files import take_from, unpadded
from autotransfer.reading.readers.common.matrices import NAMES, TRIGGERS, find_arrays, from_arrays
from autotransfer.reading.recording import Block, Recording


@register_reader("matlab")
class Matlab(Reader):
    endings = (".mat",)
    rank = ARRAYS

    def read(self, file: DataFile) -> Iterator[Recording | Block]:
        workspace, signal = take_from(file), file.reading.signal
        variables = workspace.variables
        structs = {key: value for key, value in variables.items() if isinstance(value, dict)}
        if signal in structs or len(structs) == 1:
            struct = structs[signal] if signal in structs else next(iter(structs.values()))
            variables = struct | {key: variables[key] for key in variables if key not in structs}
        found = find_arrays(variables, _names(variables, None if signal in structs else signal, file), file.name)
        arrays = {key: unpadded(variables[own]) for key, own in found.items()}
        shape = workspace.shapes.get(found["X"], ())
        if isinstance(arrays["X"], np.ndarray) and len(shape) == 3:
            arrays["X"] = arrays["X"].reshape(shape)  # a single channel or trial was squeezed away
        others = {key: unpadded(value) for key, value in variables.items() if key not in found.values()}
        others = {key: value for key, value in others.items() if _is_plain(value)}
        content = from_arrays(arrays, file, others, is_trigger=found.get("y", "").lower() in TRIGGERS)
        if isinstance(content, Recording) and np.size(variables.get("exercise", ())) == 1:
            content = _in_exercise(content, code_name(np.ravel(variables["exercise"])[0]))
        yield content


def _is_plain(value: Any) -> bool:
    """Whether a variable is an array, a single value, or a cell of those."""
    return (
        all(map(np.isscalar, value)) if isinstance(value, list) else isinstance(value, np.ndarray) or np.isscalar(value)
    )


def _names(variables: dict[str, Any], signal: str | None, file: DataFile) -> dict[str, tuple[str, ...]]:
    """The names that each array may have in this file."""
    present = {key.lower(): value for key, value in variables.items()}
    signals = (signal.lower(),) if signal else NAMES["X"]
    if not signal and not present.keys() & set(signals) and np.ndim(present.get("y", 0)) > 1:
        signals = ("y",)
    shape = next((np.shape(present[key]) for key in signals if isinstance(present.get(key), np.ndarray)), ())
    triggers = [key for key in TRIGGERS if isinstance(present.get(key), np.ndarray) and present[key].size in shape]
    labels = [file.reading.label_column.lower()] if file.reading.label_column else [*NAMES["y"], *triggers]
    # A model may remember a column that new files have in place of labels, as a speller's have the stimulus.
    labels = [key for key in labels if file.reading.label_column or key == "y" or not asked_for([key], file.reading)]
    return NAMES | {"X": signals, "y": tuple(key for key in labels if key not in signals)}


def _in_exercise(recording: Recording, exercise: str) -> Recording:
    """Movement 3 of exercise 2 also answers to `E2/3`."""
    events = [
        [replace(event, names=(*event.names, f"E{exercise}/{event.names[0]}")) for event in source]
        for source in recording.events
    ]
    return replace(recording, events=events, task=f"exercise {exercise}")
