import numpy as np
import pytest
import torch
from scipy.signal import hilbert

from autotransfer.candidates.networks.augmentations import AUGMENTATIONS, augment
from autotransfer.candidates.networks.config import Config
from autotransfer.errors import InputError

SFREQ = 100.0


@pytest.fixture(params=[100, 51])
def x(request):
    torch.manual_seed(0)
    return torch.randn(200, 4, request.param, dtype=torch.float64) + 3


@pytest.mark.parametrize("name", AUGMENTATIONS)
def test_the_change_grows_from_nothing_with_the_magnitude(x, name):
    none, some, most = ((AUGMENTATIONS[name](x, magnitude, SFREQ) - x).norm() for magnitude in (0, 0.05, 1))
    assert none < 1e-9 < some < most


@pytest.mark.parametrize("name", AUGMENTATIONS)
@pytest.mark.parametrize("samples", [1, 2, 3, 8])
def test_the_shortest_windows_stay_finite(name, samples):
    changed = augment(torch.randn(3, 1, samples), {name: 1}, SFREQ)
    assert changed.shape == (3, 1, samples) and changed.isfinite().all()


def test_half_of_the_trials_change_and_the_batch_is_left_alone(x):
    before = x.clone()
    assert (augment(x, {"amplitude_scale": 1}, SFREQ) != x).flatten(1).any(1).sum() == len(x) / 2
    assert torch.equal(x, before)


def test_a_surrogate_keeps_spectrum_and_covariance_but_not_the_waveform(x):
    surrogate = AUGMENTATIONS["fourier_surrogate"](x, 1, SFREQ)
    torch.testing.assert_close(torch.fft.rfft(surrogate).abs(), torch.fft.rfft(x).abs())
    torch.testing.assert_close(surrogate @ surrogate.mT, x @ x.mT)
    assert abs(np.corrcoef(surrogate.flatten(), x.flatten())[0, 1]) < 0.1


def test_band_stop_empties_one_run_of_bins_anywhere_but_at_zero(x):
    gain = (torch.fft.rfft(AUGMENTATIONS["band_stop"](x, 1, SFREQ)) / torch.fft.rfft(x)).abs()
    torch.testing.assert_close(gain, gain.round())
    stopped = gain[:, 0] < 0.5
    assert (stopped.sum(1) == x.shape[-1] // 10).all() and (stopped.int().diff() == 1).sum(1).eq(1).all()
    assert stopped.any(0).tolist() == [False] + [True] * (x.shape[-1] // 2)


def test_frequency_shift_turns_scipys_analytic_signal_at_one_rate(x):
    shifted = AUGMENTATIONS["frequency_shift"](x, 1, SFREQ).numpy()
    mean = x.mean(-1, keepdim=True).numpy()
    analytic, offsets = hilbert(x.numpy() - mean), []
    for ours, theirs in zip(shifted - mean, analytic, strict=True):
        cos, sin = np.linalg.lstsq(np.c_[theirs[:, 1].real, -theirs[:, 1].imag], ours[:, 1], rcond=None)[0]
        np.testing.assert_allclose(ours, (theirs * (cos + 1j * sin) ** np.arange(x.shape[-1])).real, atol=1e-8)
        offsets.append(np.arctan2(sin, cos) * SFREQ / (2 * np.pi))
    assert -2 <= min(offsets) < -1.8 and 1.8 < max(offsets) <= 2


def test_dropped_channels_are_flat_and_the_others_untouched(x):
    dropped = AUGMENTATIONS["channel_dropout"](x, 0.5, SFREQ)
    flat = dropped.std(-1) < 1e-9
    assert flat.double().mean().item() == pytest.approx(0.25, abs=0.05)
    assert torch.equal(dropped[~flat], x[~flat])


def test_time_shift_moves_all_channels_by_up_to_a_quarter():
    torch.manual_seed(0)
    x = torch.zeros(500, 2, 40)
    x[..., 20] = 1
    peak = AUGMENTATIONS["time_shift"](x, 1, SFREQ).argmax(-1)
    assert torch.equal(peak[:, 0], peak[:, 1]) and (peak.min(), peak.max()) == (10, 30)


def test_amplitude_scale_is_one_factor_a_channel(x):
    factor = AUGMENTATIONS["amplitude_scale"](x, 1, SFREQ) / x
    assert factor.std(-1).max() < 1e-9 and 1 / 4 < factor.min() < 1 / 3 and 3 < factor.max() < 4


def test_order_and_zeros_do_not_make_another_config():
    one = Config(augment={"time_shift": 1, "band_stop": 0.5, "channel_dropout": 0})
    other = Config(augment={"band_stop": 0.5, "time_shift": 1.0})
    assert one.id == other.id and list(one.augment) == list(other.augment)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"timeshift": 0.5}, "Did you mean 'time_shift'"),
        ({"time_shift": 2}, "from 0 to 1"),
        ({"time_shift": float("nan")}, "from 0 to 1"),
        ({"time_shift": "much"}, "from 0 to 1"),
        (["time_shift"], "names and magnitudes"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(InputError, match=message):
        Config.parse({"augment": given})
