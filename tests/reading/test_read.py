"""`read`, the choice of channels, and wild trials."""

import inspect

import numpy as np
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.arrays import as_trials
from autotransfer.reading.read import read, read_trials
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.alignment import align
from autotransfer.trials.channel_names import signal_channels
from tests.reading.recordings import CUT, assert_signals, epochs, expected, raw, save, signal, study, warned


def test_read_takes_every_reading_flag_and_raises_the_warnings(tmp_path):
    assert set(inspect.signature(read).parameters) - {"source", "model"} == (
        set(ReadingOptions.model_fields) - {"limit"}
    )
    with pytest.warns(UserWarning, match="very few trials"):
        trials = read(study(tmp_path), events={"T1": "left", "T2": "right"}, window=(0, 1), channels=["C4", "C3"])
    assert (trials.sfreq, trials.ch_names, trials.session) == (100, ("C4", "C3"), None)
    assert trials.y[:2].tolist() == ["left", "right"] and trials.subject.tolist() == list("aaaabbbbcccc")
    assert_signals(trials.X[:4], expected(0)[:, [2, 0]])


def test_read_refuses_a_recording_under_two_subjects(tmp_path):
    with pytest.raises(InputError, match="a and c"):
        read(study(tmp_path, raw(0)), **CUT)


@pytest.mark.parametrize(
    "name",
    [
        *("HEO", "VEO", "HEOG", "LOC", "E1-M2", "EKG", "Right AUX", "EXG3", "Counter", "Battery", "AccX", "Gyro_Y"),
        *("MOT.Q0", "CQ.AF3", "EQ_OVERALL", "HSI_TP9", "Alpha_AF7", "POW.AF3.Theta", "Validation Indicator", "TRG"),
    ],
)
def test_other_things_beside_a_cap_are_no_signal(name):
    assert signal_channels(["C3", name], ["eeg", "eeg"]) == [0]


def test_muscles_and_electrodes_with_like_names_are_signal():
    names = ["Temporalis", "Deltoid", "Adductor magnus", "E1", "A1", "Fpz-Cz", "Iz", "EMG 1", "Flexor", "EXG Channel 0"]
    assert signal_channels(names, ["misc"] * len(names)) == list(range(len(names)))


def test_different_caps_share_their_common_channels_when_asked(tmp_path):
    study(tmp_path, raw(2, names=("Cz", "C3", "Oz", "FC5")))
    with pytest.raises(InputError, match=r"--common-channels to use the 3 .* drops C4"):
        read_trials(tmp_path, CUT)
    trials = read_trials(tmp_path, CUT | {"common_channels": True})
    assert trials.ch_names == ("C3", "Cz", "FC5") and warned(trials, "C4", "c/run_raw.fif")
    assert_signals(trials.X[-4:], expected(2)[:, [1, 0, 3]])
    assert_signals(read_trials(tmp_path / "a", layout=trials.layout).X, trials.X[:4])


@pytest.mark.parametrize("spelling", ["hand, left=a,foot=b", r"hand\, left=a,foot=b"])
def test_names_with_a_comma_work_as_flags(tmp_path, spelling):
    made = raw(names=("EMG, left", "EMG, right", "Cz"), cues=((2, "hand, left"), (5, "foot")))
    path = save(made, tmp_path / "a_raw.fif")
    trials = read_trials(path, {"events": spelling, "window": (0, 1), "channels": "EMG, right,Cz"})
    assert trials.y.tolist() == ["a", "b"] and trials.ch_names == ("EMG, right", "Cz")
    dropped = read_trials(path, {"events": spelling, "window": (0, 1), "drop_channels": "EMG, left"})
    assert dropped.ch_names == trials.ch_names


def test_an_event_that_is_spelt_a_little_otherwise_is_not_lost_in_silence(tmp_path):
    path = save(raw(cues=((2, "left"), (5, "Left"), (8, "left."), (11, "rest"))), tmp_path / "a_raw.fif")
    trials = read_trials(path, {"events": "left", "window": (0, 1)})
    assert len(trials) == 1 and warned(trials, "events 'Left', 'left.' (")
    assert not read_trials(path, {"events": "left,Left=left,left.=left", "window": (0, 1)}).warnings


def test_epochs_remember_where_they_start_and_other_starts_are_told(tmp_path):
    save(epochs(0), tmp_path / "a-epo.fif")
    assert read_trials(tmp_path).recipe == as_trials(epochs(0)).recipe == {"given_start": -0.5}
    save(epochs(1).load_data().shift_time(0.25), tmp_path / "b-epo.fif")
    assert warned(read_trials(tmp_path), "between -0.5 and -0.25 s", "--window")
    assert not read_trials(tmp_path, {"window": (0, 1)}).warnings


def test_wild_trials_are_counted_by_file_dropped_when_asked_and_set_no_scale(tmp_path):
    data = signal(2)
    data[:, 210:220] = 100
    study(tmp_path, raw(data=data))
    with pytest.warns(UserWarning, match="very few|wild"):
        kept, dropped = read(tmp_path, **CUT), read(tmp_path, **CUT, drop_wild=True)
    assert len(kept) == 12 and warned(kept, "1 trial with wild", "c/run_raw.fif", "--drop-wild")
    assert warned(dropped, "Dropped 1 trial", "c/run_raw.fif")
    assert_signals(dropped.X[-3:], expected(2)[1:])
    assert kept.layout.amplitude == pytest.approx(1e-5, rel=0.1)
    np.testing.assert_allclose(align(kept).X[-3:], align(dropped).X[-3:], rtol=1e-4)
    assert len(read_trials(tmp_path / "c", layout=dropped.layout)) == 4
