import numpy as np
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.reading.read import read_trials
from tests.reading.recordings import CUT, NAMES, assert_signals, expected, raw, save, signal, study, warned


@pytest.mark.parametrize("spelling", ["Fc5.", "fc5", "EEG FC5", "EEG FC5-REF"])
def test_channels_are_matched_by_name_in_any_order(tmp_path, spelling):
    trials = read_trials(study(tmp_path, raw(names=(spelling, "C4..", "CZ", "C3"), data=signal(2)[::-1])), CUT)
    assert trials.ch_names == NAMES and not trials.warnings
    assert_signals(trials.X[8:], expected(2))


def test_stim_heart_eye_and_flat_channels_are_inputs_only_when_asked_for(tmp_path):
    names = (*NAMES, "ECG ECG", "HEOG", "Trigger", "EEG A2-A1", "blink", "Pz")
    data = np.vstack([signal(0), signal(1, 5), np.full((1, 1500), 3e-3)])
    path = save(raw(names=names, kinds=["eeg"] * 8 + ["eog", "eeg"], data=data), tmp_path / "r_raw.fif")
    trials = read_trials(path, CUT | {"band": (1, 30)})
    assert trials.ch_names == NAMES and warned(trials, "HEOG", "blink") and warned(trials, "flat", "Pz")
    assert read_trials(path, CUT | {"channels": "heog,Pz,c3"}).ch_names == ("HEOG", "Pz", "C3")
    assert read_trials(path, CUT | {"drop_channels": "cz"}).ch_names == ("C3", "C4", "FC5")


def test_a_missing_channel_is_named_with_its_file(tmp_path):
    study(tmp_path, raw(2, names=NAMES[:3]))
    with pytest.raises(InputError, match=r"c/run_raw\.fif lacks the channel FC5"):
        read_trials(tmp_path, CUT)
    assert read_trials(tmp_path, CUT | {"drop_channels": "FC5"}).ch_names == NAMES[:3]


def test_a_channel_that_few_files_have_is_left_out(tmp_path):
    trials = read_trials(study(tmp_path, raw(2, names=(*NAMES, "Oz"))), CUT)
    assert trials.ch_names == NAMES and warned(trials, "Oz", "c/run_raw.fif")


def test_a_channel_flat_in_one_file_stays_and_is_reported(tmp_path):
    trials = read_trials(study(tmp_path, raw(data=signal(2) * [[1], [0], [1], [1]])), CUT)
    assert trials.ch_names == NAMES and warned(trials, "flat", "Cz", "c/run_raw.fif")


def test_another_rate_is_refused_until_resampled(tmp_path):
    study(tmp_path, raw(2, sfreq=80))
    with pytest.raises(InputError, match=r"c/run_raw\.fif is sampled at 80 Hz, the other 2 .* 100 Hz.*--resample 80"):
        read_trials(tmp_path, CUT)
    assert read_trials(tmp_path, CUT | {"resample": 80}).X.shape == (12, 4, 80)


@pytest.mark.parametrize("factor", [1e6, 1e3, 1e-6])
def test_a_recording_in_other_units_is_brought_to_the_others(tmp_path, factor):
    trials = read_trials(study(tmp_path, raw(data=signal(2) * factor)), CUT)
    assert_signals(trials.X, np.concatenate([expected(seed) for seed in range(3)]))
    assert warned(trials, "units", "c/run_raw.fif")
    kept = check_for_training(read_trials(tmp_path, CUT | {"keep_units": True}))
    assert kept.X[8:].std() == pytest.approx(1e-5 * factor, rel=0.1) and warned(kept, "amplitude", "c (")


def test_a_merely_strong_recording_keeps_its_size(tmp_path):
    assert_signals(read_trials(study(tmp_path, raw(data=signal(2) * 50)), CUT).X[8:], expected(2) * 50)


def test_held_out_subjects_have_no_say_even_as_a_majority(tmp_path):
    before = read_trials(study(tmp_path), CUT, holdout=["a", "b"])
    for seed, subject in enumerate("ab"):
        changed = signal(seed + 10)[::-1] * [[1e6], [0], [1e6], [1e6]]
        save(raw(names=NAMES[::-1], data=changed), tmp_path / subject / "run_raw.fif")
    after = read_trials(tmp_path, CUT, holdout=["a", "b"])
    np.testing.assert_array_equal(after.X[8:], before.X[8:])
    assert (
        check_for_training(after).take(np.arange(8, 12)).layout
        == check_for_training(before).take(np.arange(8, 12)).layout
    )


def test_a_recording_under_two_subjects_is_refused_across_formats_and_units(tmp_path):
    save(raw(data=signal(0) * 1e3), study(tmp_path) / "d" / "copy.edf")
    with pytest.raises(InputError, match=r"subjects a and d .*a/run_raw\.fif and d/copy\.edf"):
        check_for_training(read_trials(tmp_path, CUT))
