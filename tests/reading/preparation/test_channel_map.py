import json
from dataclasses import asdict, replace

import mne
import numpy as np
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.preparation.channel_map import channel_map, flat_channels
from autotransfer.reading.read import read_trials
from autotransfer.reading.settings import ReadingOptions
from autotransfer.trials.positions import scalp_positions
from autotransfer.trials.trials import Layout, Trials
from tests.reading.recordings import CUT, raw, save, warned

CAP = ("Fz", "C3", "Cz", "C4", "Pz", "T7", "T8", "Oz")
MIXING = np.random.default_rng(0).normal(size=(8, 3))
FILL = {"missing_channels": "fill"}


def mixed(seed):
    """Eight channels of three sources, so that any channel follows from the others."""
    return 1e-5 * MIXING @ np.random.default_rng(seed).normal(size=(3, 1500))


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.fixture
def layout(tmp_path):
    trained = read_trials(save(raw(names=CAP, data=mixed(0)), tmp_path / "train_raw.fif"), CUT).layout
    stored = json.loads(json.dumps(asdict(trained)))
    return Layout(**stored | {"ch_names": CAP})


def test_missing_flat_and_failing_channels_are_filled_only_when_asked(tmp_path, layout):
    whole = read_trials(save(raw(names=CAP, data=mixed(1)), tmp_path / "whole_raw.fif"), layout=layout)
    data = mixed(1)
    data[2], data[3, 700:] = 0, 1e-3
    path = save(raw(names=("Oz", "T4", "T3", "Pz", "C4", "Cz", "C3"), data=data[:0:-1]), tmp_path / "new_raw.fif")
    with pytest.raises(InputError, match=r"lacks the channel Fz.*--missing-channels fill"):
        read_trials(path, layout=layout)
    filled = read_trials(path, FILL, layout=layout)
    assert filled.ch_names == CAP and error(filled.X, whole.X) < 0.05 and "missing_channels" not in filled.recipe
    assert warned(filled, "Filled", "Fz") and warned(filled, "2 trials", "flat", "Cz, C4")


def test_an_array_is_filled_for_the_one_subject_whose_channel_is_flat(tmp_path, layout):
    X = mixed(1).reshape(8, 15, 100).transpose(1, 0, 2)
    broken = X.copy()
    broken[:5, 4] = 0
    np.savez(tmp_path / "new.npz", X=broken[:, 1:], ch_names=CAP[1:], sfreq=100)
    filled = read_trials(tmp_path / "new.npz", FILL, layout=layout).X
    assert error(filled, X) < 0.05
    np.testing.assert_array_equal(filled[5:, 1:], X[5:, 1:].astype(np.float32))


def test_a_flat_channel_that_is_not_filled_names_the_flag(tmp_path, layout):
    X = mixed(1).reshape(8, 15, 100).transpose(1, 0, 2)
    X[:, 4] = 0
    np.savez(tmp_path / "new.npz", X=X, ch_names=CAP, sfreq=100)
    assert warned(read_trials(tmp_path / "new.npz", layout=layout), "Pz", "--missing-channels fill")


def test_chunks_of_a_stream_give_what_the_whole_does(layout):
    signal = mixed(1)[:0:-1].copy()
    signal[0] = np.nan
    mapping = channel_map(CAP[:0:-1], layout, ReadingOptions(**FILL), source="s", unusable=flat_channels(signal))
    chunks = np.hstack([mapping.apply(chunk) for chunk in np.array_split(signal, 7, axis=1)])
    assert error(chunks, mixed(1)) < 0.05 and "Fz, Oz" in mapping.warnings[0]


def test_a_model_without_a_covariance_gets_mnes_interpolation(layout):
    old = replace(layout, covariance=None)
    theirs = raw(names=CAP, data=mixed(1))
    places = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    theirs.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    theirs.info["bads"] = ["Fz"]
    theirs.interpolate_bads(origin=(0, 0, 0), verbose="error")
    ours = channel_map(CAP[1:], old, ReadingOptions(**FILL), source="s").apply(mixed(1)[1:])
    assert error(ours[0], theirs.get_data()[0]) < 0.25 and error(ours[0], mixed(1)[0]) > 0.25
    with pytest.raises(InputError, match="a cannot be filled"):
        channel_map(tuple("bcdefgh"), replace(old, ch_names=tuple("abcdefgh")), ReadingOptions(**FILL), source="s")


def test_filling_is_refused_for_most_of_the_channels_and_for_training(tmp_path, layout):
    with pytest.raises(InputError, match="5 of the model's 8"):
        channel_map(CAP[:3], layout, ReadingOptions(**FILL), source="s")
    with pytest.raises(InputError, match="--common-channels"):
        read_trials(tmp_path / "train_raw.fif", CUT | FILL)


def test_a_wild_trial_does_not_set_the_covariance():
    X = np.random.default_rng(0).normal(size=(100, 2, 200))
    X[0] = 1e7 * X[0, 0]
    np.testing.assert_allclose(Trials(X).layout.covariance, np.eye(2), atol=0.05)


def test_scalp_positions_put_the_nose_up_and_know_no_armband():
    places = scalp_positions(["Cz", "EEG Fpz-REF", "T3", "c4.", "Grip"])
    assert np.allclose(places["Cz"], 0, atol=0.1) and "Grip" not in places
    assert places["EEG Fpz-REF"][1] > 0.7 and places["T3"][0] < -0.7 and 0.3 < places["c4."][0] < 0.6
    assert len(scalp_positions([f"E{number}" for number in range(1, 129)])) == 128
    assert scalp_positions([f"E{number}" for number in range(1, 9)]) is None and scalp_positions(None) is None
