import copy
import tracemalloc

import numpy as np
import pytest

import autotransfer
from autotransfer import InputError, LiveDecoder
from autotransfer.live.scale import declared_factors, volts
from tests.live.signals import CUES, NAMES, RATE, assert_right, decode, onsets, performance, shares

SIGNAL = performance()


@pytest.fixture(scope="module")
def plain(model):
    decisions, messages = decode(model, SIGNAL)
    assert messages == []
    return decisions


def answers(decisions):
    return [(decision.onset, decision.prediction) for decision in decisions]


def test_decisions_are_right_and_those_of_predict_sliding(model, live_folder, plain):
    trials = autotransfer.read(live_folder / "new_raw.fif", model=model, sliding=True, step=0.25)
    assert onsets(plain) == trials.onset.tolist()
    assert np.mean([decision.prediction for decision in plain] == model.predict(trials)) >= 0.9
    assert np.abs(shares(plain) - model.predict_proba(trials)).mean() < 0.03
    assert_right(answers(plain), at_least=24)


@pytest.mark.parametrize("adapt", [None, "online"])
def test_the_size_of_the_chunks_changes_nothing(model, adapt):
    signal = performance(sfreq=128)[:, : 9 * 128]
    signal[1, 600:603] = np.nan
    first, *others = (decode(model, signal, 128, chunk=size, adapt=adapt, smooth=2) for size in (1, 50, 10_000))
    assert len(first[0]) > 20
    assert others == [first, first]


def test_a_decision_comes_with_its_windows_last_sample(model, plain):
    decoder = LiveDecoder(model, RATE, NAMES, step=0.25)
    assert decoder.feed(SIGNAL[:, :98]) == decoder.feed(SIGNAL[:, :0]) == []
    assert decoder.feed(SIGNAL[:, 98:99]) == plain[:1]  # at 50 Hz, the window's last sample is the one at 0.98 s


def test_without_a_step_the_windows_touch(model):
    assert onsets(decode(model, SIGNAL, step=None)[0]) == list(range(20))


def test_channels_are_matched_by_name(model, plain):
    shuffled = np.vstack([np.full(SIGNAL.shape[1], np.nan), SIGNAL[::-1]])
    assert decode(model, shuffled, names=["Battery", "EEG PZ", "c4.", "Cz", "C3"]) == (plain, [])


def test_another_rate_is_converted(model):
    assert_right(answers(decode(model, performance(sfreq=256), 256)[0]), at_least=24)


def test_a_declared_unit_is_converted_and_an_undeclared_one_is_found(model, plain):
    for unit, said in (("µV", 0), (None, 1), ("V", 1)):
        decisions, messages = decode(model, SIGNAL * 1e6, unit=unit)
        np.testing.assert_allclose(shares(decisions), shares(plain), atol=1e-4)
        assert len(messages) == said and all("multiplied by 1e-06" in message for message in messages)
    decisions, [message] = decode(model, SIGNAL * 1e6, keep_units=True)
    assert "larger than the training data" in message and decisions[0].health != "good"


def test_a_wild_start_does_not_fix_the_unit(model, plain):
    signal = SIGNAL.copy()
    signal[:, :50] += np.random.default_rng(0).normal(0, 0.05, (4, 50))
    np.testing.assert_allclose(shares(decode(model, signal)[0])[20:], shares(plain)[20:], atol=1e-3)


def test_units_by_their_spellings():
    spelt = ["microvolts", "uV", "μV", "-6", "mV", "Volt", "counts", ""]
    assert list(map(volts, spelt)) == pytest.approx([1e-6] * 4 + [1e-3, 1, None, None])
    assert declared_factors(["uV", "uV", "mV", ""], amplitude=12.0) == pytest.approx([1, 1, 1000, 1])
    assert declared_factors(["uV"], amplitude=3e-4) == pytest.approx([1e-6])


@pytest.mark.parametrize(
    ("rows", "value", "words"),
    [
        (1, np.nan, "NaN) in Cz"),
        (1, np.inf, "NaN) in Cz"),
        (1, 1e30, "NaN) in Cz"),
        (slice(4), np.nan, "every channel"),
    ],
)
def test_no_decision_is_made_on_broken_samples_and_decoding_goes_on(model, plain, rows, value, words):
    signal = SIGNAL.copy()
    signal[rows, 930:970] = value
    decisions, (broken, mended) = decode(model, signal)
    assert onsets(decisions) == [onset for onset in onsets(plain) if not 8.3 < onset < 9.7]
    assert words in broken and "goes on" in mended
    assert_right(answers(decisions), at_least=24)


def test_a_frozen_signal_gives_no_decision(model):
    signal = SIGNAL.copy()
    signal[:, 500:900] = signal[:, 499:500]
    decisions, messages = decode(model, signal)
    assert not [onset for onset in onsets(decisions) if 5 <= onset <= 8]
    assert "no signal in every channel" in messages[0] and onsets(decisions)[-1] == 19


def test_lost_samples_count_in_later_onsets_and_no_window_spans_them(model, plain):
    decoder = LiveDecoder(model, RATE, NAMES, step=0.25)
    decisions = decoder.feed(SIGNAL[:, :930])
    with pytest.warns(UserWarning, match="At 9.30 s: samples were lost"):
        decoder.skip(40)
    with pytest.warns(UserWarning, match="goes on"):
        decisions += decoder.feed(SIGNAL[:, 970:] + 0.5)
    assert onsets(decisions) == [onset for onset in onsets(plain) if not 8.3 < onset < 9.7]
    assert_right(answers(decisions), at_least=24)


def test_a_missing_channel_is_refused_or_filled(model):
    with pytest.raises(InputError, match=r"lacks the channel Pz.*It has C3, Cz, C4.*--missing-channels fill"):
        decode(model, SIGNAL[:3], names=NAMES[:3])
    filled, [message] = decode(model, SIGNAL[:3], names=NAMES[:3], missing_channels="fill")
    assert "Filled" in message and "Pz" in message and len(filled) == 77
    for dead in (np.nan, 0.25):
        signal = np.vstack([SIGNAL[:3], np.full(SIGNAL.shape[1], dead)])
        decisions, [message] = decode(model, signal, missing_channels="fill")
        np.testing.assert_allclose(shares(decisions), shares(filled), atol=1e-4)
        assert "filled in Pz" in message


def test_a_flat_channel_is_named_once(model):
    decisions, [message] = decode(model, np.vstack([SIGNAL[:3], np.zeros(SIGNAL.shape[1])]))
    assert "flat in Pz" in message and {decision.health for decision in decisions} == {"flat in Pz"}


def test_smoothing_averages_the_last_windows_and_starts_anew_after_a_fault(model, plain):
    wanted = [shares(plain)[max(0, index - 2) : index + 1].mean(0) for index in range(len(plain))]
    np.testing.assert_allclose(shares(decode(model, SIGNAL, smooth=3)[0]), wanted)
    signal = SIGNAL.copy()
    signal[:, 530:690] = np.nan
    single, smoothed = ({one.onset: one for one in decode(model, signal, smooth=n)[0]} for n in (1, 3))
    assert single[7] == smoothed[7] and single[7.5] != smoothed[7.5]


def test_below_the_least_confidence_there_is_no_answer(model, plain):
    least = float(np.median(shares(plain).max(1)))
    wanted = [one.prediction if max(one.probabilities.values()) >= least else None for one in plain]
    assert [one.prediction for one in decode(model, SIGNAL, min_confidence=least)[0]] == wanted
    assert None in wanted


@pytest.mark.parametrize("lateness", [-10, 0, 5])
def test_events_give_the_models_own_trials_whenever_their_markers_come(model, live_folder, lateness):
    messages, decisions = [], []
    decoder = LiveDecoder(model, RATE, NAMES, on_events=True, notify=messages.append)
    for second in range(-10, 25):
        for onset, name in (*CUES, (2, "T0"), (5, "T0")):
            if onset + lateness == second:
                decoder.mark(name, onset)
        decisions += decoder.feed(SIGNAL[:, max(0, second) * RATE : max(0, second + 1) * RATE])
    trials = autotransfer.read(live_folder / "new_raw.fif", model=model)
    assert answers(decisions) == list(zip(trials.onset, trials.y, strict=True))
    assert [decision.event for decision in decisions] == [name for _, name in CUES]
    assert len(messages) == 1 and "'T0' is ignored" in messages[0]


def test_a_marker_that_comes_too_late_is_named(model):
    decoder = LiveDecoder(model, RATE, NAMES, on_events=True)
    decoder.feed(SIGNAL)
    decoder.mark("T1", 1)
    with pytest.warns(UserWarning, match="No decision for 1 event"):
        assert decoder.feed(SIGNAL[:, :1]) == []


def test_overlapping_windows_teach_no_more_than_those_that_touch(model, tmp_path):
    touching = decode(model, SIGNAL, step=1, adapt="online")[0]
    decoder = LiveDecoder(model, RATE, NAMES, step=0.1, adapt="online")
    assert decoder.feed(SIGNAL)[::10] == touching
    unadapted = decode(model, SIGNAL, step=1)[0]
    assert touching[:4] == unadapted[:4] and touching[-1] != unadapted[-1]
    decoder.model.save(tmp_path)
    assert autotransfer.load(tmp_path).personal and not model.personal


def test_a_personal_model_decides_as_it_predicts(model, live_folder):
    trials = autotransfer.read(live_folder / "new_raw.fif", model=model)
    personal = model.calibrate(trials)
    decisions = [one for one in decode(personal, SIGNAL)[0] if one.onset in trials.onset]
    own, general = (np.abs(np.log(shares(decisions) / one.predict_proba(trials))).mean() for one in (personal, model))
    assert own < general / 2


@pytest.mark.parametrize("settings", [{"step": 10}, {"on_events": True}])
def test_the_signal_is_not_kept(model, settings):
    decoder = LiveDecoder(model, RATE, NAMES, **settings)
    tracemalloc.start()
    for _ in range(30):
        decoder.feed(SIGNAL)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 5 * SIGNAL.nbytes


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sfreq": 0}, "no regular rate.*needs 4 channels"),
        ({"sfreq": 30}, "band reaches 20 Hz"),
        ({"step": 0}, "step"),
        ({"step": 1e308}, "step"),
        ({"smooth": 0}, "smooth"),
        ({"min_confidence": 80}, "min_confidence"),
        ({"adapt": "unlabelled"}, "online"),
        ({"unit": "tesla"}, "tesla"),
        ({"step": 1, "on_events": True}, "only one"),
        ({"missing_channel": "fill"}, "Did you mean 'missing_channels'"),
    ],
)
def test_bad_settings_are_refused(model, settings, words):
    with pytest.raises(InputError, match=words):
        LiveDecoder(model, **{"sfreq": RATE} | settings)


def test_bad_calls_are_refused(model):
    decoder, aligned = LiveDecoder(model, RATE), copy.copy(model)
    aligned.aligned = True
    for call, words in (
        (lambda: decoder.feed(SIGNAL.T), r"4 channels, samples.*\(2000, 4\)"),
        (lambda: decoder.mark("T1", 0), "on_events"),
        (lambda: decoder.skip(-1), "-1"),
        (lambda: LiveDecoder(aligned, RATE), "without --align"),
    ):
        with pytest.raises(InputError, match=words):
            call()
