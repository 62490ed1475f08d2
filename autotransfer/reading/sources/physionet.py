"""`physionet:imagery`: imagined left or right fist, from the EEG Motor Movement/Imagery set (Schalk et al. 2004)."""

import re
from collections.abc import Callable
from pathlib import Path

from autotransfer.errors import InputError

PREFIX = "physionet:"
RUNS = (4, 8, 12)
DEFAULT_SUBJECTS, ALL_SUBJECTS = 8, 109
# Unfiltered, eye movements give the class away.
READING = {"events": "T1=left,T2=right", "window": (0.5, 3.5), "band": (8, 30), "resample": 80}


def fetch(source: str, progress: Callable[[int, int, str], None]) -> list[Path]:
    """The recordings in MNE's data folder, where it downloads those that are missing."""
    asked = re.fullmatch(r"physionet:imagery(?::(\d{1,3}))?", source)
    if not asked or not 1 <= int(asked[1] or DEFAULT_SUBJECTS) <= ALL_SUBJECTS:
        raise InputError(
            f"{source} is not a known data set. Use physionet:imagery for {DEFAULT_SUBJECTS} subjects, "
            f"or physionet:imagery:N for the first N of {ALL_SUBJECTS}."
        )
    from mne.datasets import eegbci

    subjects, paths = int(asked[1] or DEFAULT_SUBJECTS), []
    for subject in range(1, subjects + 1):
        progress(subject - 1, subjects, f"PhysioNet's subject {subject} (8 MB, downloaded unless it is here already)")
        try:
            paths += eegbci.load_data(subject, list(RUNS), update_path=False, verbose="error")
        except (OSError, ValueError) as error:
            raise InputError(
                f"{source}: subject {subject} could not be fetched ({str(error)[:200]}). Check the connection and run "
                "the command again, or set MNE_DATASETS_EEGBCI_PATH to the folder that holds MNE-eegbci-data."
            ) from None
    return [Path(path) for path in paths]
