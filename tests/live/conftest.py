import warnings

import pytest

from autotransfer import CensoredClassifier, load
from autotransfer.reading.read import read_trials
from tests.live.signals import CUES, NAMES, READING, performance
from tests.reading.recordings import raw, save


@pytest.fixture(scope="session")
def live_folder(tmp_path_factory):
    """Holds `model`, and a new person's `new_raw.fif`."""
    folder = tmp_path_factory.mktemp("live")
    for seed in range(6):
        save(raw(names=NAMES, cues=CUES, data=performance(seed)), folder / "study" / f"s{seed}" / "r_raw.fif")
    save(raw(names=NAMES, cues=CUES, data=performance()), folder / "new_raw.fif")
    classifier = CensoredClassifier("band_power", censor="none", epochs=40, learning_rate=0.01, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # of few trials
        classifier.fit(read_trials(folder / "study", READING)).save(folder / "model")
    return folder


@pytest.fixture(scope="session")
def model(live_folder):
    return load(live_folder / "model")
