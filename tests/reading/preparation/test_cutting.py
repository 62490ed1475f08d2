import numpy as np
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.read import read_trials
from tests.reading.recordings import CUES, CUT, RATE, assert_signals, expected, raw, save, signal, study, warned


def read(tmp_path, recording, **options):
    return read_trials(save(recording, tmp_path / "r_raw.fif"), CUT | options)


def test_a_file_that_lacks_an_event_gives_the_others(tmp_path):
    trials = read_trials(study(tmp_path, raw(2, cues=CUES[::2])), CUT)
    assert trials.y[trials.subject == "c"].tolist() == ["left", "left"]
    assert warned(trials, "lack the event 'T2'", "c/run_raw.fif")


def test_a_file_without_any_of_the_events_is_skipped_whatever_its_rate(tmp_path):
    trials = read_trials(study(tmp_path, raw(2, cues=(), sfreq=128)), CUT)
    assert set(trials.subject) == {"a", "b"} and warned(trials, "Skipped", "c/run_raw.fif")


def test_an_event_that_no_file_has_is_refused_with_those_found(tmp_path):
    with pytest.raises(InputError, match=r"has the event 'T3'.*T1 \(6\), T2 \(6\)"):
        read_trials(study(tmp_path), CUT | {"events": "T1=left,T3=right"})


def test_two_events_at_one_sample(tmp_path):
    trials = read(tmp_path, raw(cues=(*CUES, (2, "T1"), (5, "T1"), (8, "other"))))
    assert trials.onset.tolist() == [2, 8, 11]
    assert warned(trials, "2 trials", "different classes") and warned(trials, "1 trial ", "repeating")


def test_names_that_differ_in_case_are_different_events_where_both_occur(tmp_path):
    assert read(tmp_path, raw(cues=((2, "a"), (5, "A"))), events="a").onset.tolist() == [2]
    assert read(tmp_path, raw(cues=((5, "A"),)), events="a").onset.tolist() == [5]


def test_trials_beyond_either_end_are_counted_and_one_sample_short_is_kept(tmp_path):
    cues = ((0.1, "T1"), (5, "T2"), (14.21, "T1"), (14.22, "T2"))
    trials = read(tmp_path, raw(cues=cues), window=(-0.2, 0.8))
    assert trials.onset.tolist() == [4.8, 14.01]
    assert_signals(trials.X[1], signal(0)[:, [*range(1401, 1500), 1499]])
    assert all(warned(trials, "1 trial", reason) for reason in ("past the end", "before the rec", "one sample short"))


def test_spans_marked_bad_drop_the_trials_they_touch_and_no_others(tmp_path):
    marks = ((1, "BAD_before", 1), (5.9, "bad blink", 0.5), (8.5, "boundary"), (12, "BAD_after", 1))
    trials = read(tmp_path, raw(cues=CUES + marks))
    assert trials.onset.tolist() == [2, 11] and warned(trials, "2 trials", "marked bad")


def test_a_gap_drops_its_trial_and_does_not_spread_through_the_filter(tmp_path):
    data = signal(0)
    data[1, 520:530] = np.nan
    trials = read(tmp_path, raw(data=data), band=(8, 30))
    assert trials.onset.tolist() == [2, 8, 11] and warned(trials, "1 trial", "NaN")
    assert_signals(trials.X, read(tmp_path, raw(), band=(8, 30)).X[[0, 2, 3]])


@pytest.mark.parametrize("sfreq", [100, 256, 600.614990234375])
def test_filter_and_resampling_keep_the_band_in_phase_and_remove_the_rest(tmp_path, sfreq):
    time = np.arange(int(15 * sfreq)) / sfreq
    data = 1e-5 * (np.sin(2 * np.pi * 15 * time) + 5 * np.sin(2 * np.pi * time) + np.sin(2 * np.pi * 48 * time)) + 0.01
    trials = read(tmp_path, raw(names=["C3"], sfreq=sfreq, data=data[None]), band=(8, 30), resample=80)
    wanted = 1e-5 * np.sin(2 * np.pi * 15 * (trials.onset[:, None] + np.arange(80) / 80))
    assert trials.sfreq == 80
    assert_signals(trials.X[:, 0], wanted, volts=2e-7)


def test_step_cuts_windows_for_as_long_as_an_event_lasts(tmp_path):
    trials = read(tmp_path, raw(cues=((2, "T1", 2), (8, "T2", 0))), step=0.5)
    assert trials.onset.tolist() == [2, 2.5, 3, 8]


def test_without_a_window_trials_last_as_long_as_the_events(tmp_path):
    trials = read(tmp_path, raw(cues=((2, "T1", 1.04), (5, "T2", 2))), window=None)
    assert_signals(trials.X, expected(0, (2, 5)))
    assert warned(trials, "No --window") and trials.recipe["window"] == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (3, 1)}, "smaller number first"),
        ({"window": (500, 3500)}, "no trials.*past the end"),
        ({"window": (0, 1e30)}, "GiB"),
        ({"window": (0, 0.001)}, "in seconds"),
        ({"window": None}, "--window"),
        ({"band": (8, 60)}, "nothing above 50 Hz"),
        ({"band": (8, 30), "resample": 40}, "raise --resample"),
        ({"resample": 1e9}, "1000 times"),
        ({"resample": 0}, "greater than 0"),
        ({"events": "T1=a,T1=b"}, "two classes"),
        ({"events": "T1="}, "EVENT=CLASS"),
        ({"events": None}, "T1 .2.*--events T1,T2"),
        ({"channels": "C3,Pz"}, "lacks the channel Pz"),
        ({"widow": 1}, "Did you mean 'window'"),
    ],
)
def test_impossible_options_are_explained(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, raw(), **options)


def test_a_band_from_zero_is_a_low_pass(tmp_path):
    data = np.ones((1, 15 * RATE)) + np.sin(2 * np.pi * 40 * np.arange(15 * RATE) / RATE)
    assert_signals(read(tmp_path, raw(names=["C3"], data=data + np.linspace(0, 1e-4, 1500)), band=(0, 10)).X, 1, 1e-3)
