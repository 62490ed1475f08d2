import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.arrays import as_trials
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.reading.read import read_trials
from tests.reading.recordings import CUT, NAMES, arrays, assert_signals, epochs, expected, signal, study, warned

X, Y, SUBJECT = arrays().values()


def test_moabbs_triple_as_a_tuple_or_as_groups():
    metadata = pd.DataFrame({"subject": np.repeat([1, 2, 3], 12), "session": "0train", "run": "0"})
    for trials in (as_trials((X, Y, metadata)), as_trials(X, pd.Series(Y), metadata)):
        assert trials.X is X and trials.y.tolist() == Y.tolist()
        assert trials.subject[::12].tolist() == [1, 2, 3] and set(trials.session) == {"0train"}
    with pytest.raises(InputError, match="no column 'subject'"):
        as_trials(X, Y, metadata[["run"]])


def test_epochs_that_scikit_learn_has_split_into_single_trials_are_not_a_person_each():
    whole = epochs(0)
    trials = as_trials([whole[index] for index in range(4)])
    assert trials.subject.tolist() == as_trials(whole).subject.tolist() == [0] * 4


def test_a_list_of_epochs_is_a_subject_each_with_channels_matched():
    pieces = [epochs(0), epochs(names=(*NAMES[::-1], "ECG"), data=np.vstack([signal(1)[::-1], signal(2, 1)]))]
    trials = as_trials(pieces)
    assert_signals(trials.X[:, :, 50:150], np.concatenate([expected(0), expected(1)]))
    assert (trials.y[:2].tolist(), trials.subject.tolist(), trials.sfreq) == (["T1", "T2"], [0] * 4 + [1] * 4, 100)
    named = as_trials(pieces, [[1, 2, 3, 4], [5, 6, 7, 8]], ["ann", "bo"])
    assert named.subject.tolist() == ["ann"] * 4 + ["bo"] * 4 and named.y.tolist() == list(range(1, 9))
    assert as_trials(pieces[0], groups=list("aabb")).subject.tolist() == list("aabb")
    with pytest.raises(InputError, match="sampled at 100 Hz"):
        as_trials(pieces, sfreq=128)


def test_a_model_of_recordings_cuts_epochs_and_takes_prepared_arrays(tmp_path):
    trained = check_for_training(read_trials(study(tmp_path), CUT))
    given = epochs(names=NAMES[::-1], data=signal(7)[::-1] * 1e6)
    assert_signals(as_trials(given, layout=trained.layout).X, expected(7))
    np.testing.assert_array_equal(as_trials(trained.X, layout=trained.layout).X, trained.X)


def test_a_model_of_preprocessed_arrays_does_the_same_to_new_ones(tmp_path):
    np.savez(tmp_path / "a.npz", X=X, y=Y, subject=SUBJECT, sfreq=100, ch_names=NAMES)
    trained = read_trials(tmp_path / "a.npz", {"band": (8, 20), "resample": 50, "channels": "C4,C3"})
    for trials in (as_trials(X, layout=trained.layout), read_trials(tmp_path / "a.npz", layout=trained.layout)):
        np.testing.assert_array_equal(trials.X, trained.X)
        assert not trials.warnings


def test_a_trigger_channel_in_an_array_is_left_out_in_training_and_prediction(tmp_path):
    np.savez(tmp_path / "a.npz", X=X, y=Y, subject=SUBJECT, ch_names=["C3", "STI 014", "Cz", "C4"])
    trained = read_trials(tmp_path / "a.npz")
    assert warned(trained, "Left out", "STI 014")
    for trials in (trained, as_trials(X, layout=trained.layout), as_trials(trained.X, layout=trained.layout)):
        np.testing.assert_array_equal(trials.X, X[:, [0, 2, 3]])


def test_arrays_for_a_model_are_checked():
    layout = check_for_training(as_trials(X, Y, SUBJECT, sfreq=100)).layout
    assert as_trials(X[0], layout=layout).X.shape == (1, 4, 50)
    assert warned(as_trials(X * 1e-6, layout=layout), "other units", "1e+06")
    for wrong, message in [
        (X[:, :3], "3 channels.*trained on 4"),
        (X[:, :, 1:], "49 samples"),
        ([X[0], X[1, 1:]], "one size"),
    ]:
        with pytest.raises(InputError, match=message):
            as_trials(wrong, layout=layout)


def test_plain_arrays_import_no_heavy_library():
    code = (
        "import sys, numpy; from autotransfer.reading.arrays import as_trials; X = numpy.ones((2, 2, 9));"
        "as_trials(X, layout=as_trials(X).layout); print({'mne', 'pandas', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
