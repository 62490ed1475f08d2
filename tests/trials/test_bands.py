"""A band is a limit: against Slepian's sequences, and with a class signal planted outside it."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import torch
from scipy import signal

from autotransfer import InputError, Trials, read
from autotransfer.candidates.fit import Fit, run_fit
from autotransfer.candidates.heads.config import HeadConfig
from autotransfer.features.base import Signal
from autotransfer.models.decoders.exact_head import ExactHead
from autotransfer.trials.bands import GUARD_CYCLES, LEAK, filtered_band, limited, usable_band
from autotransfer.trials.dataset import Dataset
from autotransfer.trials.filters import condition
from autotransfer.trials.folds import Fold
from autotransfer.trials.tasks import balanced_accuracy

RATE, LABEL, SUBJECT = 160.0, np.arange(480) % 2, np.arange(480) // 60


def background(seconds, trials=480, channels=4):
    return signal.lfilter([3], [1, -0.9], np.random.default_rng(0).normal(size=(trials, channels, int(seconds * RATE))))


def planted(hertz, seconds=4):
    X = background(seconds)
    X[:, 0] += 20 * LABEL[:, None] * np.cos(2 * np.pi * hertz * np.arange(X.shape[2]) / RATE)
    return X


def filtered(X, band=(8, 30)):
    """The middle of trials that were filtered with a second to spare at each end, as a recording's are."""
    return np.ascontiguousarray(condition(X, RATE, band, Fraction(1), "")[..., 160:-160])


def accuracy(data, encoder, **recipe):
    fold = Fold(0, (0, 1, 2), (3,), (4, 5, 6, 7))
    answers = run_fit(data, Fit("heads", HeadConfig.parse({"encoder": encoder, **recipe}), fold, 0)).arrays["test"]
    return balanced_accuracy(data.target[data.rows_of(fold.test)], answers.argmax(1))


def test_a_low_pass_limit_projects_onto_scipys_slepian_sequences():
    sequences, inside = signal.windows.dpss(128, 30 + GUARD_CYCLES, 100, return_ratios=True)
    kept = sequences[inside > 1 - LEAK]
    x, taper = np.random.default_rng(0).normal(size=(3, 128)), np.kaiser(128, 9)
    x -= (x @ taper / taper.sum())[:, None]
    np.testing.assert_allclose(limited(x, 128, (0, 30)), x @ kept.T @ kept, atol=1e-6)


@pytest.mark.parametrize("samples", [160, 481, 3000])
def test_a_decoder_passes_the_band_and_nothing_else_at_any_phase(samples):
    head = ExactHead(HeadConfig.parse({}), Signal(1, samples, RATE, (8, 30)))

    def passed(hertz):
        phase = 2 * torch.pi * hertz * torch.arange(samples, dtype=torch.double) / RATE
        return float(head.condition(torch.stack([phase.cos(), phase.sin()])[:, None].float()).square().sum() / samples)

    assert max(map(passed, (0, 0.3, 2.2, 4.7, 33.3, 42, 50.1, 79))) < 1e-5
    assert min(map(passed, (11.3, 20, 27))) > 0.8


@pytest.mark.parametrize("encoder", ["spectrum", "channel_spectra"])
def test_a_signal_at_42_hz_is_not_decoded_from_trials_that_were_filtered_to_30(encoder):
    data = Dataset.of(Trials(filtered(planted(42)), LABEL, SUBJECT, sfreq=RATE))
    assert accuracy(data, encoder) < 0.6
    assert accuracy(replace(data, signal=replace(data.signal, band=None), key="as released"), encoder) > 0.9
    assert accuracy(Dataset.of(Trials(filtered(planted(22)), LABEL, SUBJECT, sfreq=RATE)), encoder) > 0.9


def test_nor_from_the_ends_of_trials_that_are_filtered_after_they_were_cut(tmp_path):
    np.savez(tmp_path / "cut.npz", X=planted(42, 2), y=LABEL, subject=SUBJECT, sfreq=RATE)
    trials = read(tmp_path / "cut.npz", band=(1, 30))
    assert accuracy(Dataset.of(trials), "waveform") < 0.6
    ringing = replace(trials, X=condition(planted(42, 2), RATE, (1, 30), Fraction(1), ""))
    assert accuracy(Dataset.of(ringing), "waveform") > 0.7


def test_a_configs_band_and_part_are_limits_too():
    X = background(2)
    X[:, 0, 200:] += 20 * LABEL[:, None] * np.sin(2 * np.pi * 42 * np.arange(120) / RATE) * np.hanning(120)
    data = Dataset.of(Trials(X.astype("f"), LABEL, SUBJECT, sfreq=RATE))
    assert accuracy(data, "band_power", part=[0.5, 1], band=[30, 60]) > 0.9
    assert max(accuracy(data, "band_power", part=[0, 0.5]), accuracy(data, "spectrum", band=[8, 30])) < 0.6
    with pytest.raises(InputError, match="widen --band"):
        ExactHead(HeadConfig.parse({"band": [40, 60]}), Signal(4, 320, RATE, (8, 30)))


@pytest.mark.parametrize("band", [(8, 30), (0, 40), (20, 80), (8, 13)])
def test_the_band_is_found_in_the_spectrum(band):
    assert filtered_band(filtered(background(5, 40), band), RATE) == pytest.approx(band, rel=0.15)


def test_no_band_is_found_in_steep_spectra_lines_or_one_smooth_sensor():
    X = background(5, 40)
    one_smooth = np.concatenate([filtered(X[:, :1], (0, 5)), X[:, 1:, 160:-160]], 1)
    line = X + 1000 * np.sin(2 * np.pi * 10 * np.arange(X.shape[2]) / RATE)
    for unfiltered in (X, X.cumsum(-1), one_smooth, line, 0 * X, X[..., :5]):
        assert filtered_band(unfiltered, RATE) == (0, 80)


def test_the_user_is_told_of_a_band_that_was_found_and_can_lift_it():
    trials = Trials(filtered(background(5, 40)), sfreq=RATE)
    band, (sentence,) = usable_band(trials, RATE)
    assert f"{band[0]:g}–{band[1]:g} Hz" in sentence and "--band 0 80" in sentence
    for given in ((0, 80), (8, 30)):
        assert usable_band(replace(trials, recipe={"band": list(given)}), RATE) == (given, [])
    assert usable_band(replace(trials, recipe={"band": [1, 60]}), RATE)[0] == band


def test_a_signal_at_42_hz_planted_in_real_recordings_is_not_decoded_with_the_band_8_to_30(real_data, tmp_path):
    import mne

    rng, time = np.random.default_rng(0), np.arange(640) / RATE
    burst = 20e-6 * np.sin(2 * np.pi * 42 * time) * signal.windows.tukey(640, 0.2)
    for path in sorted((real_data / "recordings/eegmmidb").glob("*/*R04.edf")):
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error").pick(range(0, 64, 8))
        label = rng.permutation(raw.n_times // 640) % 2
        raw[:3, : 640 * len(label)] = raw.get_data()[:3, : 640 * len(label)] + np.outer(label, burst).ravel()
        (tmp_path / path.parent.name).mkdir()
        raw.set_annotations(mne.Annotations(4.0 * np.arange(len(label)), 4, np.array(["off", "on"])[label]))
        raw.save(tmp_path / path.parent.name / "run_raw.fif", verbose="error")
    narrow, wide = (Dataset.of(read(tmp_path, events="off,on", window=(0.5, 3.5), band=(8, high))) for high in (30, 50))
    assert accuracy(narrow, "spectrum") < 0.63 and accuracy(wide, "spectrum") > 0.9
