"""`adapt`, `online` and `calibrate`, from Python and from the command line."""

import copy
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from autotransfer import InputError, load
from autotransfer.models.person import Guidance
from tests.models.conftest import EVERYONE
from tests.searching import write_npz


@pytest.fixture
def anna(new_people):
    return new_people[0]


def test_every_way_gives_a_new_model_that_can_be_saved_and_leaves_the_first_as_it_was(model, anna, tmp_path):
    before, learner = model.predict_proba(anna.X), model.online()
    learner.predict(anna.X[:32])
    learner.save(tmp_path)
    assert load(tmp_path).personal and np.abs(load(tmp_path).predict_proba(anna.X) - before).max() > 0.05
    for personal in (model.adapt(anna.X), model.calibrate(anna.X[:9], anna.y[:9], unlabelled=anna.X[9:])):
        personal.save(tmp_path)
        np.testing.assert_array_equal(load(tmp_path).predict_proba(anna.X), personal.predict_proba(anna.X))
        assert np.abs(personal.predict_proba(anna.X) - before).max() > 0.05
    np.testing.assert_array_equal(model.predict_proba(anna.X), before)


def test_online_depends_on_no_later_trial_and_not_on_how_trials_arrive(model, anna, new_people):
    whole, learner = model.online().predict_proba(anna.X), model.online()
    one_by_one = np.concatenate([learner.predict_proba(trial[None]) for trial in anna.X])
    np.testing.assert_allclose(one_by_one, whole, atol=1e-3)
    for cut in (1, 9, 30):
        other_future = np.concatenate([anna.X[:cut], new_people[1].X[cut:]])
        np.testing.assert_allclose(model.online().predict_proba(other_future)[:cut], whole[:cut], atol=1e-5)
    np.testing.assert_allclose(whole[0], model.predict_proba(anna.X[:1])[0], atol=1e-4)


def test_unlabelled_reads_neither_labels_nor_order(model, anna):
    expected = model.adapt(anna.X).predict_proba(anna.X)
    np.testing.assert_array_equal(model.adapt(replace(anna, y=anna.y[::-1])).predict_proba(anna.X), expected)
    np.testing.assert_allclose(model.adapt(anna.X[anna.y.argsort()]).predict_proba(anna.X), expected, atol=1e-3)


def test_calibrating_again_adds_to_the_earlier_trials_even_if_those_lacked_a_class(model, anna, tmp_path):
    first, second = np.flatnonzero(anna.y == "class1")[:4], np.flatnonzero(anna.y != "class1")[:8]
    partial = model.calibrate(anna.X[first], anna.y[first])
    assert set(partial.predict(anna.X)) == set(model.classes_) and partial.labelled_trials.tolist() == [4, 0, 0]
    partial.save(tmp_path)
    both = np.concatenate([first, second])
    np.testing.assert_allclose(
        load(tmp_path).calibrate(anna.X[second], anna.y[second]).predict_proba(anna.X),
        model.calibrate(anna.X[both], anna.y[both]).predict_proba(anna.X),
        atol=1e-3,
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda trials: replace(trials, y=np.where(trials.y == "class1", "feet", trials.y)), "feet"),
        (lambda trials: replace(trials, subject=np.resize(["anna", "ben"], len(trials))), "2 people"),
        (lambda trials: replace(trials, ch_names=("E1", "E2", "E3", "Oz")), "E4"),
        (lambda trials: replace(trials, sfreq=100.0), "100 Hz"),
        (lambda trials: trials.take(slice(0)), "no trials|empty"),
    ],
)
def test_bad_calibration_data_are_refused_and_nothing_is_written(
    model, searched, anna, command, tmp_path, spoil, message
):
    with pytest.raises(InputError, match=message):
        model.calibrate(spoil(anna))
    code, _, err = command(
        "calibrate", searched, write_npz(tmp_path / "a.npz", spoil(anna)), "--out", tmp_path / "anna"
    )
    assert code == 2 and any(word in err for word in message.split("|")) and not (tmp_path / "anna").exists()


def test_labels_that_did_not_help_are_used_only_once_there_are_many_more(model, anna):
    unhelped = copy.copy(model)
    unhelped.guidance = Guidance({"calibrated/1": {"none": 1.0}, "calibrated/2": {"none": 1.0}})
    few, many = (unhelped.calibrate(anna.X[:n], anna.y[:n]).predict_proba(anna.X) for n in (9, 30))
    np.testing.assert_allclose(few, model.predict_proba(anna.X), atol=1e-6)
    assert np.abs(many - few).max() > 0.05


def test_too_few_trials_and_another_scale_are_warned_of(model, anna):
    with pytest.warns(UserWarning, match="Too few"):
        model.adapt(anna.X[:5])
    with pytest.warns(UserWarning, match="scale|amplitude"):
        model.calibrate(1000 * anna.X, anna.y)


def test_calibrate_writes_a_new_folder_and_says_what_to_expect(model, searched, anna, command, tmp_path):
    data, before = write_npz(tmp_path / "a.npz", anna), (searched / "model/model.json").read_bytes()
    code, out, _ = command("calibrate", searched, data, "--out", tmp_path / "anna")
    assert code == 0 and f"{model.guidance.expected['calibrated'][-1]['after']:.3f}" in out
    np.testing.assert_allclose(
        load(tmp_path / "anna").predict_proba(anna.X), model.calibrate(anna).predict_proba(anna.X)
    )
    for taken in (searched, searched / "model", tmp_path):
        assert command("calibrate", searched, data, "--out", taken)[0] == 2
    assert (searched / "model/model.json").read_bytes() == before


@pytest.mark.parametrize("way", ["unlabelled", "online"])
def test_predict_adapts_to_each_person_apart_however_their_trials_are_mixed(model, searched, command, tmp_path, way):
    two = EVERYONE.take(EVERYONE.subject > "S14").take(np.random.default_rng(0).permutation(120))
    code, out, _ = command("predict", searched, write_npz(tmp_path / "two.npz", two), "--adapt", way)
    table = pd.read_csv(io.StringIO(out))
    assert code == 0
    for person in ("S15", "S16"):
        X = two.X[two.subject == person]
        expected = (model.online() if way == "online" else model.adapt(X)).predict_proba(X)
        np.testing.assert_allclose(table[table.subject == person].filter(like="p_"), expected, atol=1e-6)
