"""What holds for every registered encoder."""

from pathlib import Path

import numpy as np
import pytest
import torch

from autotransfer import CensoredClassifier, load
from autotransfer.candidates.networks.censors.base import censors
from autotransfer.candidates.networks.config import Config
from autotransfer.features.base import Signal, encoders
from autotransfer.models.decoders.network import Network
from autotransfer.trials.simulate import simulate

OFFLINE = {"wavelet_resnet": {"pretrained": False}}
SIGNALS = {
    "emg": Signal(8, 52, 200),
    "evoked": Signal(16, 64, 128),
    "sleep": Signal(2, 3000, 100),
    "tiny": Signal(1, 5, 10),
}


def network(name, signal):
    torch.manual_seed(0)
    return Network(Config.parse({"encoder": name, "encoder_options": OFFLINE.get(name)}), signal, 3).eval()


@pytest.mark.parametrize("signal", SIGNALS.values(), ids=SIGNALS)
@pytest.mark.parametrize("name", list(encoders))
def test_it_adapts_to_the_signal_and_is_differentiable_in_it(name, signal):
    net = network(name, signal)
    x = torch.randn(3, signal.channels, signal.samples)
    x[1], x[2, 1:] = 0, 0
    z = net.encode(x.requires_grad_())
    z.square().sum().backward()
    assert z.shape == (3, net.encoder.latent)
    assert z.isfinite().all() and x.grad[[0, 2]].isfinite().all() and x.grad[0].any()


@pytest.mark.parametrize("name", list(encoders))
def test_cached_features_give_the_same_latent_and_depend_on_no_other_trial(name):
    net = network(name, SIGNALS["evoked"])
    net.gain.fill_(1e5)
    x = 1e-5 * torch.randn(4, 16, 64)
    with torch.no_grad():
        direct = net.encode(net.scale(x))
        torch.testing.assert_close(net.encode_fixed(net.fixed(x)), direct, atol=2e-3, rtol=1e-3)
        torch.testing.assert_close(net.encode(net.scale(x[:1])), direct[:1], atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("name", list(encoders))
def test_it_trains_with_every_censor_and_loads_again(name, tmp_path):
    trials = simulate(subjects=2, trials=12, channels=1, samples=32)
    for censor in censors:
        classifier = CensoredClassifier(name, encoder_options=OFFLINE.get(name), censor=censor, epochs=1)
        classifier.fit(trials.X, trials.y, groups=trials.subject)
        assert np.isfinite(classifier.curves_["penalty"]).all()
    classifier.save(tmp_path)
    np.testing.assert_array_equal(load(tmp_path).predict_proba(trials.X), classifier.predict_proba(trials.X))


@pytest.mark.parametrize("name", list(encoders))
def test_it_is_in_the_docs_with_its_options(name):
    page = (Path(__file__).parents[2] / "docs/encoders.md").read_text()
    assert [word for word in (name, *encoders[name].Options.model_fields) if f"`{word}`" not in page] == []
