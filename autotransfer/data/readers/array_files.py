"""NumPy's .npz and MATLAB's .mat files. Nothing in them is ever unpickled."""

import math
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from autotransfer.data.events import code_name, label_events
from autotransfer.data.limits import check_memory
from autotransfer.data.recording import Block, Recording
from autotransfer.data.settings import Reading
from autotransfer.data.trials import Layout
from autotransfer.data.validation import SHAPE, checked_channel_names, checked_rate, checked_trials
from autotransfer.data.wording import listed
from autotransfer.errors import InputError

MATLAB_NAMES = {
    "X": ("x", "data", "signal", "signals", "eeg", "emg", "ecog", "epochs", "trials"),
    "y": ("y", "labels", "label", "classes", "class", "stimulus"),
    "subject": ("subject", "subjects", "groups"),
    "session": ("session", "sessions"),
    "sfreq": ("sfreq", "fs", "srate", "fsample", "sampling_rate", "frequency"),
    "ch_names": ("ch_names", "channels", "channel_names", "chan_names", "clab"),
}
NUMPY_NAMES = {key: names[:1] for key, names in MATLAB_NAMES.items()}
TOO_LARGE = "If the file is sound, keep fewer trials or channels, or lower the rate."


def read_npz(path: Path, name: str) -> Block:
    try:
        with zipfile.ZipFile(path) as archive:
            members = {member.removesuffix(".npy"): member for member in archive.namelist()}
            found = _recognise(members, NUMPY_NAMES, name)
            arrays: dict[str, Any] = {
                key: _read_member(archive, members[own], f"{name}: '{own}'") for key, own in found.items()
            }
    except (InputError, PermissionError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise whatever the damage leads them to
        raise InputError(
            f"{name} is truncated, damaged or not an .npz file ({error}). Copy it again, or save it with numpy.savez."
        ) from None
    trials = checked_trials(**arrays, source=name)
    _, channels, samples = trials.X.shape
    if channels > max(2 * samples, 64) and trials.ch_names is None:
        doubt = f"{name} has {channels} channels of {samples} samples. If it is the reverse, transpose X to {SHAPE}."
        trials = replace(trials, warnings=(doubt,))
    return Block(trials)


def read_mat(path: Path, name: str, reading: Reading, layout: Layout | None) -> Block | Recording:
    """Three dimensions are trials. Two are a continuous recording, with a label a sample if there are labels."""
    from pymatreader import read_mat as read_variables

    try:
        shapes = _declared_shapes(path)
        check_memory(8 * sum(map(math.prod, shapes.values())), f"The variables of {name}", TOO_LARGE)
        variables = {key: value for key, value in read_variables(path).items() if not key.startswith(("__", "#"))}
    except InputError:
        raise
    except Exception as error:  # the parsers raise whatever the damage leads them to
        raise InputError(f"{name} is truncated, damaged or not a MATLAB file ({error}). Save it again.") from None
    structs = {key: value for key, value in variables.items() if isinstance(value, dict)}
    if len(structs) == 1:
        variables = next(iter(structs.values())) | {key: variables[key] for key in variables if key not in structs}
    names = MATLAB_NAMES | ({"y": (reading.label_column.lower(),)} if reading.label_column else {})
    found = _recognise(variables, names, name)
    arrays = {key: _unpadded(variables[own]) for key, own in found.items()}
    X = arrays.pop("X")
    if isinstance(X, np.ndarray) and X.ndim < 3 and len(shapes.get(found["X"], ())) == 3:
        X = X.reshape(shapes[found["X"]])  # the reader squeezes a single channel or trial away
    if not isinstance(X, np.ndarray) or X.ndim > 2 or X.dtype.kind not in "fiu":
        return Block(checked_trials(_trials_first(X, arrays, layout), **arrays, source=name))
    return _continuous(np.atleast_2d(X), arrays, name, reading)


def _recognise(present: Iterable[str], known: Mapping[str, tuple[str, ...]], name: str) -> dict[str, str]:
    """What the file calls each of our keys."""
    own = {key.lower(): key for key in present} | {key.lower(): key for key in present if key in known}
    found = {key: own[alias] for key, aliases in known.items() for alias in reversed(aliases) if alias in own}
    if "X" not in found:
        raise InputError(
            f"{name} has no 'X': it holds {listed(own.values(), 12) or 'nothing'}. "
            f"Save X ({SHAPE}), y and subject under those names."
        )
    return found


def _read_member(archive: zipfile.ZipFile, member: str, what: str) -> np.ndarray:
    with archive.open(member) as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(
            f"{what} is a pickled object array, which is never loaded because it could run code. "
            "Save names with .astype(str), and signals as one array of numbers."
        )
    check_memory(math.prod(shape) * max(dtype.itemsize, 4), f"{what}, of shape {shape},", TOO_LARGE)
    if math.prod(shape) * dtype.itemsize > archive.getinfo(member).file_size:
        raise ValueError(f"{member} holds less than its shape {shape}")
    with archive.open(member) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def _declared_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    import h5py
    from scipy.io import whosmat

    if not h5py.is_hdf5(path):
        return {key: shape for key, shape, _ in whosmat(path)}
    shapes = {}
    with h5py.File(path) as file:
        file.visititems(lambda key, item: shapes.update({key: item.shape[::-1]} if hasattr(item, "shape") else {}))
    return shapes


def _unpadded(value: Any) -> Any:
    """MATLAB pads the rows of a character matrix with spaces."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return np.char.strip(value)
    return [item.strip() if isinstance(item, str) else item for item in value] if isinstance(value, list) else value


def _trials_first(X: Any, arrays: Mapping[str, Any], layout: Layout | None) -> Any:
    """MATLAB users often keep trials last. The numbers of labels and of channels say which axis is which."""
    if not isinstance(X, np.ndarray) or X.ndim != 3:
        return X
    trials = np.size(arrays["y"]) if "y" in arrays else None
    channels = np.size(arrays["ch_names"]) if "ch_names" in arrays else layout and layout.channels
    samples = layout.samples if layout and layout.samples in X.shape else None
    views = [X.transpose(axes) for axes in permutations(range(3))]
    fitting = [
        view
        for view in views
        if all(known in (None, length) for known, length in zip((trials, channels, samples), view.shape, strict=True))
    ]
    return next((view for view in fitting if view.shape[1] <= view.shape[2]), fitting[0] if fitting else X)


def _continuous(X: np.ndarray, arrays: Mapping[str, Any], name: str, reading: Reading) -> Recording:
    signal = X.T if X.shape[0] > X.shape[1] else X
    channels, samples = signal.shape
    sfreq = checked_rate(arrays.get("sfreq", reading.sfreq), name)
    labels = np.ravel(arrays.get("y", ""))
    if len(labels) not in (1, samples) or not signal.size:
        raise InputError(
            f"{name}: X has the shape {X.shape} and y has {len(labels)} values. Give {SHAPE} with a label a trial, "
            "or samples × channels with a label a sample."
        )
    if sfreq is None:
        raise InputError(f"{name} does not state its sampling rate. Pass --sfreq, or save it as sfreq.")
    names = checked_channel_names(arrays.get("ch_names"), channels, name)
    subject, session = (np.unique(arrays.get(key, [])) for key in ("subject", "session"))
    if len(subject) > 1:
        raise InputError(f"{name} is one continuous recording of {len(subject)} subjects. Save a file a subject.")
    return Recording(
        sfreq,
        samples,
        names or tuple(f"channel{index + 1}" for index in range(channels)),
        ("misc",) * channels,
        lambda picks: signal[picks].astype(np.float64),
        [label_events(np.resize(labels.astype(str), samples), np.arange(samples) / sfreq, sfreq)],
        subject=code_name(subject[0]) if len(subject) else None,
        session=code_name(session[0]) if len(session) == 1 else None,
    )
