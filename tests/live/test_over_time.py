"""Values, commands, choices and a changed signal, on models searched from the demo's studies."""

import json
import warnings
from functools import cache

import numpy as np
import pytest

from autotransfer import InputError, LiveDecoder, load
from autotransfer.live.lines import json_line
from autotransfer.trials.simulate import armband_recording, studies
from tests.searching import search_in_process, write_space

ENCODERS = {"angles": "time_domain", "armband": "time_domain", "speller": "waveform", "sleep": "band_power"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    @cache
    def searched(name):
        """The model, and one new person's trials."""
        (trials, new), folder = studies()[name], tmp_path_factory.mktemp(name)
        space = write_space(
            folder, {"folds": 3, "baselines": "none", "heads": {"parameters": {"encoder": [ENCODERS[name]]}}}
        )
        columns = {"item": "stimulus", "choice": "letter"} if name == "speller" else {}
        search_in_process(trials, folder / "run", space=space, **columns)
        return load(folder / "run"), new.take(new.subject == new.subject[0])

    return searched


def decode(model, X, **settings):
    """The decisions on trials that are played one after another, and the messages."""
    messages = []
    decoder = LiveDecoder(model, model.layout.sfreq, notify=messages.append, **settings)
    return decoder.feed(np.hstack(X)), messages


def test_values_are_smoothed_and_have_intervals(study):
    model, new = study("angles")
    values = model.predict(new)
    decisions, _ = decode(model, new.X, smooth=3)
    wanted = np.array([values[max(0, index - 2) : index + 1].mean() for index in range(len(values))])
    found = [(decision.prediction, decision.low, decision.high) for decision in decisions]
    np.testing.assert_allclose(found, np.c_[wanted, *model.interval(wanted)], atol=0.05)
    assert list(json.loads(json_line(decisions[0], None))) == ["onset", "prediction", "low", "high", "health"]
    with pytest.raises(InputError, match="only --smooth"):
        decode(model, new.X, min_confidence=0.5)


def test_a_rate_of_false_activations_takes_the_searchs_setting_and_falls_back_to_rest(study):
    model, wearer = study("armband")[0], armband_recording()
    decisions, messages = decode(model, wearer.X, false_activations=1)
    setting = model.decisions.commands.setting_for(1)
    step = model.decisions.commands.step
    same = {"smooth": setting.smooth, "min_confidence": setting.min_confidence, "dwell": setting.dwell * step}
    assert decisions == decode(model, wearer.X, **same, rest="rest")[0]
    assert any("at most 1 false activations" in message for message in messages)
    assert np.mean([decision.prediction for decision in decisions] == wearer.y) > 0.7
    assert {one.prediction for one in decode(model, wearer.X, dwell=1000, rest="rest")[0]} == {"rest"}


def test_past_context_is_that_of_predict(study):
    model, new = study("sleep")
    decoder = LiveDecoder(model, model.layout.sfreq, step=30, context="past", notify=lambda message: None)
    epochs = np.tile(new.X[:40], 15)
    found = [list(decision.probabilities.values()) for decision in decoder.feed(np.hstack(epochs))]
    with warnings.catch_warnings(action="ignore"):
        wanted = model.decisions.in_context(model.predict_proba(new), new, "past")
    np.testing.assert_allclose(found, wanted[:40], atol=2e-3)
    assert np.abs(wanted - model.predict_proba(new)).max() > 0.1


@pytest.mark.parametrize("error_rate", [None, 0.2])
def test_flashes_add_up_to_the_choices_of_predict(study, error_rate):
    model, new = study("speller")
    sfreq, samples, decisions = model.layout.sfreq, model.layout.samples, []
    # The trials are played one after another, not overlapping, so it takes a longer pause to end a letter.
    model.findings["decisions"]["choices"]["pause"] = 2.0
    decoder = LiveDecoder(model, sfreq, choose=True, error_rate=error_rate, notify=lambda message: None)
    pause, onset = np.hstack(new.X[: int(np.ceil(4 * sfreq / samples))]), 0
    for letter in np.unique(new.columns["letter"]):
        for row in np.flatnonzero(new.columns["letter"] == letter):
            decoder.mark(new.columns["stimulus"][row], onset / sfreq)
            decisions += decoder.feed(new.X[row])
            onset += samples
        decisions += decoder.feed(pause)
        onset += pause.shape[1]
    lines = [json.loads(json_line(decision, None)) for decision in decisions if decision.choice]
    wanted = model.choose(new, error_rate)
    assert [(line["choice"], line["flashes"]) for line in lines] == list(
        zip(wanted.prediction, wanted.flashes, strict=True)
    )


def test_another_gain_shows_in_health_and_scale_mends_it(study):
    model, wearer = study("armband")[0], armband_recording()
    ordinary, _ = decode(model, wearer.X)
    assert {decision.health for decision in ordinary} == {"good"}
    decisions, messages = decode(model, wearer.X * 8)
    assert "larger than the training data" in decisions[-1].health and any("--scale" in text for text in messages)
    assert decode(model, wearer.X * 8, scale=1 / 8)[0] == ordinary


def test_a_turn_in_mid_stream_is_said_and_followed_online(study):
    model, wearer = study("armband")[0], armband_recording()
    X, last = np.concatenate([wearer.X, *[np.roll(wearer.X, 3, axis=1)] * 2]), slice(-len(wearer), None)
    for adapt, least, most in ((None, 0, 0.7), ("online", 0.85, 1)):
        decisions, messages = decode(model, X, adapt=adapt)
        assert any("armband seems to be turned" in message for message in messages)
        assert ("armband" in decisions[-1].health) == (adapt is None)
        assert least <= np.mean([decision.prediction for decision in decisions[last]] == wearer.y) <= most
