"""PhysioNet's WFDB records: a .hea header, the signal files that it names, and annotation files of the same name."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from autotransfer.errors import InputError
from autotransfer.reading.events import spellings
from autotransfer.reading.limits import check_memory
from autotransfer.reading.readers.base import RARER_RECORDINGS, DataFile, Reader, explained, register_reader
from autotransfer.reading.recording import Event, Recording

ANNOTATORS = ("atr", "st", "ann", "apn", "hyp", "evt", "event", "events", "trigger", "arousal", "seizures")
VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "µV": 1e-6, "nV": 1e-9}


@register_reader("wfdb")
class WFDB(Reader):
    endings = (".hea",)
    rank = RARER_RECORDINGS

    def companions(self, path: Path) -> Iterable[Path]:
        """The signal files, or the segments of a record that has several."""
        lines = [line for line in path.read_text("latin-1").splitlines() if line.strip() and not line.startswith("#")]
        ending = ".hea" if lines and "/" in lines[0].split()[0] else ""
        return [path.parent / f"{line.split()[0]}{ending}" for line in lines[1:]]

    def read(self, file: DataFile) -> Iterator[Recording]:
        from autotransfer.reading.readers.common.label_files import with_labels_beside

        record = str(file.path.absolute().with_suffix(""))
        if missing := [own.name for own in self.companions(file.path) if not own.exists() and own.stem != "~"]:
            raise InputError(f"{file.name} is a WFDB header whose signal file {missing[0]} is missing. Copy it too.")
        with explained(f"{file.name} (WFDB)"):
            import wfdb

            header = wfdb.rdheader(record)
            check_memory(8 * (header.sig_len or 0) * header.n_sig, file.name, "Split the record.")
            content, sources = wfdb.rdrecord(record), {}
            for annotator in (own for own in ANNOTATORS if Path(f"{record}.{own}").is_file()):
                marks = wfdb.rdann(record, annotator)
                notes = [re.sub(r"^\(|\0", "", note).strip() for note in marks.aux_note]
                # A note may list several things, as `2 LA` does a sleep stage and an apnoea.
                names = [
                    (*spellings(note), *note.split()[:1]) if note else (symbol,)
                    for note, symbol in zip(notes, marks.symbol, strict=True)
                ]
                onsets = (marks.sample / (marks.fs or content.fs)).tolist()
                sources[f"{file.path.stem}.{annotator}"] = [
                    Event(onset, 0, own) for onset, own in zip(onsets, names, strict=True)
                ]
        # Voltages come in the unit that most channels have.
        usual = Counter(VOLTS[unit] for unit in content.units if unit in VOLTS).most_common(1)
        gains = np.array([VOLTS[unit] / usual[0][0] if unit in VOLTS else 1 for unit in content.units])
        titles = [name or f"channel{index + 1}" for index, name in enumerate(content.sig_name)]
        titles = [f"{name} {index + 1}" if titles.count(name) > 1 else name for index, name in enumerate(titles)]
        recording = Recording.of((content.p_signal * gains).T, content.fs, titles)
        remarks = (
            re.fullmatch(r"<?([A-Za-z][\w ]{0,30})>?:\s*([^:]+)", line.strip()) for line in content.comments or ()
        )
        columns = {found[1]: found[2] for found in remarks if found}  # such as `# age: 54`
        recording = replace(recording, events=list(sources.values()), event_sources=tuple(sources), columns=columns)
        yield with_labels_beside(recording, file)
