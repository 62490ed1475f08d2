"""The example dataset files on the public recordings, against MNE's own epochs and the sets' published counts."""

from collections import Counter
from pathlib import Path

import mne
import numpy as np
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.reading.read import read_trials
from tests.reading.recordings import warned

EXAMPLES = Path(__file__).parents[2] / "docs" / "datasets"


@pytest.fixture
def example(real_data, monkeypatch):
    monkeypatch.setenv("AUTOTRANSFER_TEST_DATA", str(real_data))
    return lambda name: check_for_training(read_trials(EXAMPLES / f"{name}.yaml"))


def test_every_folder_has_an_example(real_data):
    assert {path.name for path in (real_data / "recordings").iterdir()} <= {path.stem for path in EXAMPLES.iterdir()}


def test_eegmmidb_matches_mnes_own_pipeline(example, real_data):
    trials = example("eegmmidb")
    assert trials.X.shape == (360, 64, 240) and Counter(trials.y) == {"left": 182, "right": 178}
    assert len(set(trials.subject)) == 8 and not trials.warnings
    with mne.use_log_level("error"):
        raw = mne.io.read_raw(real_data / "recordings/eegmmidb/S001/S001R04.edf", preload=True)
        raw.filter(8, 30, method="iir").resample(80)
        events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
        theirs = mne.Epochs(raw, events, tmin=0.5, tmax=3.5, baseline=None).get_data()[:, :, :240]
    assert np.linalg.norm(trials.X[:15] - theirs) < 0.02 * np.linalg.norm(theirs)


def test_ssvep_trials_flicker_at_the_rate_of_their_label(example):
    trials = example("ssvep_exo")
    assert trials.X.shape == (128, 8, 640) and set(Counter(trials.y).values()) == {32}
    power = (np.abs(np.fft.rfft(trials.X)) ** 2).mean(axis=1)
    for hertz in (13, 17, 21):
        assert max(set(trials.y), key=lambda label: np.median(power[trials.y == label, 5 * hertz])) == f"{hertz}Hz"


def test_eegmat_has_one_label_a_file_and_neither_heart_nor_reference(example):
    trials = example("eegmat")
    assert trials.X.shape[1:] == (19, 250) and Counter(trials.y) == {"rest": 2 * 91, "arithmetic": 2 * 31}
    assert set(trials.subject) == {"00", "01"} and warned(trials, "A2-A1", "ECG")


def test_uci_emg_is_quiet_at_rest(example):
    trials = example("uci_emg")
    assert trials.X.shape[1:] == (8, 52) and set(trials.subject) == {"01", "03"} and len(set(trials.y)) == 6
    assert all(
        trials.X[trials.y == "rest"].std() < trials.X[trials.y == label].std() / 4 for label in set(trials.y) - {"rest"}
    )


def test_muse_n170_keeps_every_trial_at_the_headbands_rate(example):
    trials = example("muse_n170")
    assert trials.X.shape == (779, 4, 205) and trials.sfreq == 256 and not warned(trials, "break")


def test_the_gdf_copy_of_a_fif_recording_is_rescaled_and_recognised(real_data, tmp_path):
    name = "record-[2012.07.06-19.02.16]"
    fif, gdf = (
        real_data / "recordings/ssvep_exo/subject01" / f"{name}_raw.fif",
        real_data / "formats/gdf" / f"{name}.gdf",
    )
    (tmp_path / "list.csv").write_text(f"file,subject,label\n{fif},one,a\n{gdf},two,b\n")
    trials = read_trials(tmp_path / "list.csv", {"window": (0, 5)})
    np.testing.assert_allclose(
        trials.X[trials.subject == "two"], trials.X[trials.subject == "one"], rtol=1e-4, atol=1e-14
    )
    with pytest.raises(InputError, match="subjects one and two"):
        check_for_training(trials)


@pytest.mark.parametrize(
    ("path", "events", "trials", "channels"),
    [
        ("edf/test_bdf_stim_channel.bdf", "1,2,4", 9, 3),
        ("edf/test_edf_stim_channel.edf", "100", 12, 19),
        ("brainvision/test.vhdr", "S253,255", 7, 26),
        ("gdf", "33024,33025", 16, 8),
        ("tiny_bids", "show_stimulus", 1, 63),
    ],
)
def test_other_peoples_files(real_data, path, events, trials, channels):
    read = read_trials(real_data / "formats" / path, {"events": events, "window": (0, 0.1)})
    assert read.X.shape[:2] == (trials, channels)
