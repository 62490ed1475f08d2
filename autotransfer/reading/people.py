"""DATA a person at a time, for trials that do not fit in memory. The result is that of reading all at once.

::

    people = People(source, options)
    form = people.agree([people.read(name).outline() for name in people.names])
    trials, outline = people.conform(people.read(name), form)  # for each name, wherever there is room
    whole = people.join(outlines, form, X)  # X may be a lazy array over what was stored
"""

import math
import zipfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from autotransfer.reading.loader import Loader, Portion
from autotransfer.reading.preparation import joining
from autotransfer.reading.preparation.joining import Form
from autotransfer.reading.readers.base import read_file
from autotransfer.reading.readers.numpy_files import Rows
from autotransfer.reading.recording import Block
from autotransfer.reading.sources.dataset_files import resolve
from autotransfer.trials.sampling import rows_of_each
from autotransfer.trials.trials import Layout, Trials
from autotransfer.trials.validation import checked_signal
from autotransfer.wording import Notes

# A column that keeps each trial's place in its file until the people are joined.
ROW = "row of the file"


class People:
    """The files of DATA by person. Making it reads no signal, and it can be sent to other processes.

    A file stands for a person where only its content says whose it is. One NumPy file of many people is read by rows;
    if it is compressed, that needs a folder `scratch` to unpack it into.
    """

    def __init__(
        self,
        source: str | PathLike[str],
        options: Mapping[str, Any] | None = None,
        holdout: Collection[str] = (),
        layout: Layout | None = None,
        scratch: Path | None = None,
    ) -> None:
        found = resolve(source)
        self._loader = loader = Loader(str(source), found.path, found.options | dict(options or {}), layout)
        self._holdout = tuple(holdout)
        loader.settle_window(holdout)
        self._files: dict[str, list[int]] = {}
        for index, entry in enumerate(loader.entries):
            self._files.setdefault(entry.subject or entry.name, []).append(index)
        self._rows: dict[str, np.ndarray] = {}
        self._table: Block | None = None
        self._signal: Rows | None = None
        self._shape: tuple[int, ...] = ()
        if len(loader.entries) == 1 and loader.entries[0].path.suffix.lower() in (".npz", ".npy"):
            self._split(scratch)

    @property
    def names(self) -> list[str]:
        """The people, in the order in which they first occur."""
        return list(self._rows or self._files)

    def files(self, name: str) -> list[Path]:
        """The files that a person's trials come from."""
        return [self._loader.entries[index].path for index in ([0] if self._rows else self._files[name])]

    def size(self) -> int:
        """About how many bytes all trials take as float32.

        Arrays state their shapes. Of other files the first that gives trials is read, and stands for the rest.
        """
        if self._shape:
            return 4 * math.prod(self._shape)
        loader = self._loader
        weights = [_bytes_of(entry.path) for entry in loader.entries]
        for index, weight in enumerate(weights):
            if found := sum(part.trials.X.nbytes for part in loader.read([index]).parts):
                return round(found * sum(weights[index:]) / max(weight, 1))
        return 0

    def read(self, name: str) -> Portion:
        """A person's files, each still in its own form."""
        if not self._table or not self._signal:
            return self._loader.read(self._files[name])
        rows, loader, portion = self._rows[name], self._loader, Portion()
        X = checked_signal(self._signal.read(rows), f"{loader.file_names[0]}, subject {name}")
        block = replace(self._table, trials=replace(self._table.trials.take(rows), X=X))
        loader.add(portion, loader.file_names[0], loader.entries[0], block)
        return portion

    def agree(self, outlines: Sequence[Portion]) -> Form:
        """The form that reading these people at once would choose."""
        loader = self._loader
        parts = [part.outline() for outline in outlines for part in outline.parts] or loader.checked(outlines).parts
        form = joining.agree(parts, loader.reading, loader.layout, Notes(), self._holdout)
        # Units are compared between files, and this is one.
        return replace(form, amplitude=None) if self._rows and not loader.layout else form

    def conforms_alike(self, outline: Portion, one: Form, other: Form) -> bool:
        """Whether a person's signal is the same in both forms."""
        shapes = {(form.sfreq, form.channels, form.samples, tuple(form.ch_names or ())) for form in (one, other)}
        layout = self._loader.layout
        return len(shapes) == 1 and all(
            joining.factor_for(part, one, layout) == joining.factor_for(part, other, layout) for part in outline.parts
        )

    def conform(self, portion: Portion, form: Form) -> tuple[Trials, Portion]:
        """A person's signal in the common form, as `X`, and the outline that `join` needs of them."""
        loader, outline = self._loader, Portion.merged([portion])
        X, outline.parts = joining.stacked(outline.parts, form, loader.reading, loader.layout, outline.notes)
        return Trials(X, sfreq=form.sfreq, ch_names=tuple(form.ch_names) if form.ch_names else None), outline

    def join(self, outlines: Sequence[Portion], form: Form, X: Any) -> Trials:
        """All the trials, from the outlines that `conform` gave and their signals end to end in X.

        The rows are put into the order that reading all at once gives.
        """
        loader = self._loader
        whole = loader.checked(outlines)
        if not loader.layout:  # for what it has to say of the channels that were left out
            joining.agree(whole.parts, loader.reading, None, whole.notes, self._holdout)
        trials = joining.assemble(X, whole.parts, form, loader.reading, loader.layout, whole.notes, loader.name)
        # People who were added to a store from elsewhere come first.
        places = {entry.name: index for index, entry in enumerate(loader.entries)}
        files = np.repeat(
            [places.get(part.entry, -1) for part in whole.parts], [len(part.trials) for part in whole.parts]
        )
        columns = dict(trials.columns)
        order = np.lexsort((np.where(files < 0, 0, np.nan_to_num(columns.pop(ROW, 0))), files))
        trials = replace(trials, columns=columns)
        if (np.diff(order) < 0).any():
            trials = trials.take(order)
        return loader.finished(trials, whole, self._holdout)

    def _split(self, scratch: Path | None) -> None:
        """Read the table of one file of trials, and note where each person's rows are."""
        loader = self._loader
        file = replace(loader.file(0), skips_signal=True)
        content = next(read_file(file))
        if not isinstance(content, Block):
            return
        self._shape = content.trials.X.shape
        signal = Rows.of(file, scratch)
        if signal is None or signal.shape != self._shape or file.reading.axes:
            return
        block = loader.attributed(content, loader.entries[0], loader.notes)
        assert isinstance(block, Block)
        if block.trials.subject is None:
            return
        people, first, person_of = np.unique(block.trials.subject, return_index=True, return_inverse=True)
        rows = rows_of_each(person_of)
        self._rows = {str(people[index]): rows[index] for index in first.argsort()}
        empty = np.empty((len(block.trials), 0, 0), np.float32)
        columns = block.trials.columns | {ROW: np.arange(len(empty))}
        self._table, self._signal = replace(block, trials=replace(block.trials, X=empty, columns=columns)), signal


def _bytes_of(path: Path) -> int:
    """The size of a recording with its companions, or of an archive once it is unpacked."""
    if path.is_dir():
        return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    if path.suffix.lower() == ".npz" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    beside = (path.with_suffix(ending) for ending in (".eeg", ".fdt", ".dat"))
    return sum(file.stat().st_size for file in {path, *beside} if file.is_file())
