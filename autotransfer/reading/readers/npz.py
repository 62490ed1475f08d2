"""NumPy's .npz archives of ready-cut trials. Nothing in them is ever unpickled."""

import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from autotransfer.errors import InputError
from autotransfer.reading.readers.base import ARRAYS, DataFile, Reader, register_reader
from autotransfer.reading.readers.common.matrices import NAMES, as_told, find_arrays
from autotransfer.reading.readers.common.numpy_files import read_array
from autotransfer.reading.recording import Block
from autotransfer.trials.validation import checked_trials


@register_reader("npz")
class NPZ(Reader):
    endings = (".npz",)
    rank = ARRAYS

    def read(self, file: DataFile) -> Iterator[Block]:
        arrays = _arrays(file)
        told = as_told(arrays["X"], file)
        trials = checked_trials(**arrays if told is None else arrays | {"X": told}, source=file.name)
        _, channels, samples = trials.X.shape
        if channels > max(2 * samples, 64) and trials.ch_names is None and told is None:
            doubt = (
                f"{file.name} has {channels} channels of {samples} samples. If it is the reverse, transpose X or pass "
                "--axes trials,samples,channels."
            )
            trials = replace(trials, warnings=(doubt,))
        yield Block(trials)


def _arrays(file: DataFile) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(file.path) as archive:
            members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
            names = {key: aliases[:1] for key, aliases in NAMES.items()}
            for key, asked in (("X", file.reading.signal), ("y", file.reading.label_column)):
                if asked in members:
                    names[key] = (asked.lower(),)
            arrays = {}
            for key, own in find_arrays(members, names, file.name).items():
                with archive.open(members[own]) as stream:
                    arrays[key] = read_array(stream, members[own].file_size, f"{file.name}: '{own}'")
            return arrays
    except (InputError, PermissionError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise whatever the damage leads them to
        raise InputError(
            f"{file.name} is truncated, damaged or not an .npz file ({error}). "
            "Copy it again, or save it with numpy.savez."
        ) from None
