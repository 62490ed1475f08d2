"""A model on an armband's wearer, who rests, turns the band, and changes the amplifier."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch

from autotransfer import load
from autotransfer.analysis.adaptation import blends
from autotransfer.analysis.adaptation.attempts import Attempt, NewPerson
from autotransfer.models.ring import orders_of, ring_shape
from autotransfer.models.statistics import Statistics
from autotransfer.trials.simulate import armband_recording, studies
from autotransfer.trials.tasks import balanced_accuracy
from tests.searching import search_in_process, write_npz, write_space

STRAIGHT = armband_recording()
REST = STRAIGHT.X[STRAIGHT.y == "rest"]


@pytest.fixture(scope="module")
def band(armband):
    return load(armband[0])


def score(model, X, y=STRAIGHT.y):
    return balanced_accuracy(y, model.predict(X))


def said(model, X):
    return " ".join(model.prepare(replace(STRAIGHT, X=X.astype("f"))).warnings)


def test_the_search_reports_the_ring_the_hard_streams_and_who_is_worse_off(armband, searched):
    found = json.loads((armband[0] / "summary.json").read_text())["adaptation"]
    assert found["ring"]["won"] and found["ring"]["electrodes"] == 8 and "studied" not in found
    assert set(found["worse"]) == {"unlabelled", "online", "calibrated"} and len(found["hard"]) == 5
    for before, after in map(dict.values, found["hard"].values()):
        assert after["mean"] > before["mean"] - 0.03
    other = json.loads((searched / "summary.json").read_text())["adaptation"]
    assert not (other["ring"] and other["ring"]["won"])


def test_rest_alone_moves_nothing(band):
    before = band.predict_proba(REST)
    with pytest.warns(UserWarning, match="several classes"):
        np.testing.assert_allclose(band.adapt(REST).predict_proba(REST), before, atol=1e-4)
    assert (band.online().predict(REST) == "rest").mean() >= (band.predict(REST) == "rest").mean() - 0.01


def test_what_was_learnt_online_outlasts_a_long_rest(band):
    learner = band.online()
    learner.predict(STRAIGHT.X)
    before = balanced_accuracy(STRAIGHT.y, band.classes_[learner.classify(STRAIGHT, learn=False).argmax(1)])
    learner.predict(np.resize(REST, (1200, *REST.shape[1:])))
    assert balanced_accuracy(STRAIGHT.y, band.classes_[learner.classify(STRAIGHT, False).argmax(1)]) > before - 0.03


@pytest.mark.parametrize("turn", [2, 3, 4])
def test_a_turned_band_is_found_in_every_way_that_has_data(band, turn, tmp_path):
    X = STRAIGHT.X[:, orders_of(8, 1, 8)[turn].numpy()]
    straight = score(band.adapt(STRAIGHT.X), STRAIGHT.X)
    band.adapt(X).save(tmp_path)
    assert score(load(tmp_path), X) == pytest.approx(straight, abs=0.01)
    assert balanced_accuracy(STRAIGHT.y[120:], band.online().predict(X)[120:]) > straight - 0.1
    few = np.concatenate([np.flatnonzero(name == STRAIGHT.y)[:5] for name in band.classes_])
    calibrated = [score(band.calibrate(each[few], STRAIGHT.y[few]), each) for each in (X, STRAIGHT.X)]
    assert calibrated[0] == pytest.approx(calibrated[1], abs=0.01)
    with pytest.warns(UserWarning, match="armband"):
        assert score(band, X) < straight - 0.1


def test_labels_show_that_a_band_is_mirrored(band):
    X = STRAIGHT.X[:, ::-1].copy()
    assert score(band.calibrate(X, STRAIGHT.y), X) == score(band.calibrate(STRAIGHT), STRAIGHT.X)


def test_each_session_has_its_own_turn(band):
    X, session = np.concatenate([STRAIGHT.X, np.roll(STRAIGHT.X, 3, 1)]), np.repeat(["a", "b"], len(STRAIGHT))
    both = replace(STRAIGHT.take(np.tile(np.arange(len(STRAIGHT)), 2)), X=X, session=session)
    first, second = np.split(band.adapt(both).predict_proba(both), 2)
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_a_turn_in_mid_stream_is_noticed_and_followed_however_the_trials_arrive(band):
    turned = np.roll(STRAIGHT.X, 3, 1)
    stream, watch, learner = np.concatenate([STRAIGHT.X, turned]), band.watch(), band.online()
    assert not [change for window in STRAIGHT.X for change in watch.see(window)]
    assert ["turned by 3" in change.text for window in turned for change in watch.see(window)] == [True]
    whole = band.online().predict_proba(stream)
    pieces = np.concatenate([learner.predict_proba(piece) for piece in np.array_split(stream, 83)])
    np.testing.assert_allclose(pieces, whole, atol=1e-3)
    before, after = (balanced_accuracy(STRAIGHT.y[120:], band.classes_[p[120:].argmax(1)]) for p in np.split(whole, 2))
    assert after > before - 0.05


def test_calibrating_again_after_putting_the_band_on_anew_is_as_good_as_starting_afresh(band):
    again = np.roll(STRAIGHT.X * np.linspace(0.5, 2, 8, dtype="f")[:, None], 2, 1)
    few = np.concatenate([np.flatnonzero(name == STRAIGHT.y)[-8:] for name in band.classes_])
    fresh, anew = (each.calibrate(again[few], STRAIGHT.y[few]) for each in (band, band.calibrate(STRAIGHT)))
    assert score(anew, again) > score(fresh, again) - 0.02 and anew.labelled_trials.sum() == len(STRAIGHT) + len(few)


def test_another_gain_or_reference_is_named_and_an_ordinary_signal_is_not(band):
    X = STRAIGHT.X
    assert not said(band, X) and not band.prepare(STRAIGHT.take(STRAIGHT.y == "rest")).warnings
    assert "average reference" in said(band, X - X.mean(1, keepdims=True))
    for gain in (1 / 4.55, 24):
        assert float(said(band, gain * X).split("--scale ")[1].split()[0]) == pytest.approx(1 / gain, rel=0.3)
    with pytest.warns(UserWarning, match="smaller"):
        assert not said(band.calibrate(X / 10, STRAIGHT.y), X / 10)


def test_a_wearer_who_only_rests_more_quietly_than_the_others_is_not_told_of_a_gain(band):
    quieter = np.where((STRAIGHT.y == "rest")[:, None, None], STRAIGHT.X / 5, STRAIGHT.X)
    assert "smaller" not in said(band, quieter)


def test_a_turn_draws_a_warning_only_where_the_studys_own_people_wore_the_band_alike(band, tmp_path):
    turned = np.roll(STRAIGHT.X, 4, 1)
    assert "turned by 4" in said(band, turned)
    trials = studies()["armband"][0]
    steps = np.unique(trials.subject, return_inverse=True)[1] % 2 * 2
    mixed = replace(trials, X=np.stack([np.roll(trial, step, 0) for trial, step in zip(trials.X, steps, strict=True)]))
    space = {"folds": 3, "baselines": "none", "heads": {"parameters": {"encoder": "time_domain"}}}
    search_in_process(mixed, tmp_path / "run", space=write_space(tmp_path, space))
    assert "armband" not in said(load(tmp_path / "run"), turned)


def test_recordings_of_one_class_are_not_trusted_even_where_that_happened_to_do_no_harm():
    label, lone = np.arange(40) % 2, np.zeros(40, int)

    def attempt(target, zero_shot, evidence):
        logits = {"none": np.eye(2)[zero_shot], "centring": 3 * np.eye(2)[target]}
        return Attempt(target, np.full(40, 1 / 40), logits["none"], logits, np.full(40, evidence))

    def person(evidence):
        return NewPerson("", 0, {}, {"unlabelled": attempt(label, lone, evidence), "one_class": attempt(lone, lone, 3)})

    assert blends.choose([person(evidence) for evidence in (2.5, 3, 4.5, 4.5)], "unlabelled").least >= 3.5


def test_a_channel_in_another_unit_is_mended_and_that_is_said(armband, band, command, tmp_path):
    X = STRAIGHT.X * np.where(np.arange(8) == 2, 1000, 1).astype("f")[:, None]
    with pytest.warns(UserWarning, match=f"{band.layout.ch_names[2]} by 0.001"):
        np.testing.assert_allclose(band.predict_proba(X), band.predict_proba(STRAIGHT.X), atol=1e-3)
    assert "by 0.001" in command("predict", armband[0], write_npz(tmp_path / "a.npz", replace(STRAIGHT, X=X)))[2]
    watch = band.watch()
    assert [change.brief for window in X[:40] for change in watch.see(window) if not change.certain] == []
    np.testing.assert_allclose(watch.mended(X[0]), STRAIGHT.X[0], rtol=1e-5)


def test_a_stream_of_rest_that_is_ten_times_too_large_is_not_healthy(band):
    watch = band.watch()
    assert any("larger" in change.brief for window in 10 * REST[:40] for change in watch.see(window)) and watch.changes


def test_two_bands_are_told_from_one_and_their_statistics_turn_with_them():
    rng = np.random.default_rng(0)
    sizes = np.cos(np.tile(np.arange(8), 2) * np.pi / 4 - rng.uniform(0, 7, (300, 1))) + 0.3 * rng.normal(
        size=(300, 16)
    )
    assert ring_shape(sizes, None) == (2, 8, True) and ring_shape(sizes[:, :8], None) == (1, 8, True)
    assert not ring_shape(rng.normal(size=(300, 8)), None)[2]
    assert ring_shape(sizes[:, :4], ["C3", "Cz", "C4", "Pz"]) is None
    x, measure = torch.randn(3, 18, 20), Statistics(torch.full((18,), 0.01), 2, 8)
    for order in orders_of(18, 2, 8):
        torch.testing.assert_close(measure(x[:, order]), measure(x)[:, order])
