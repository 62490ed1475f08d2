"""A committee saves time by sharing work between its decoders, which must change nothing that they give."""

import pytest
import torch

from autotransfer.features.base import Signal, encoders
from autotransfer.features.covariance import Covariance
from autotransfer.models.committee import Committee
from autotransfer.models.decoders.architecture import Architecture
from autotransfer.models.decoders.network import Network

SIGNAL = Signal(channels=4, samples=64, sfreq=64)


class Windowed(Covariance):
    """A user's encoder that changes the signal first, with a tensor that it keeps from its first call."""

    window = None

    def features(self, x):
        if self.window is None:
            self.window = torch.hann_window(x.shape[-1])
        return super().features(x * self.window)


def network(encoder, **options):
    return Network(Architecture(encoder=encoder, encoder_options=options), SIGNAL, 3)


@pytest.fixture
def x():
    torch.manual_seed(0)
    return torch.randn(5, SIGNAL.channels, SIGNAL.samples)


@pytest.fixture
def plugged_in():
    own = network("covariance")
    own.encoder = Windowed(SIGNAL, Windowed.Options())
    return own


def test_decoders_that_share_a_spectrum_give_what_each_gives_alone(x, plugged_in):
    decoders = [network("covariance", bands=1), network("spectrum"), network("covariance"), network("combined")]
    for members in (decoders, [*decoders, plugged_in]):
        weights = [0.5 + place for place in range(len(members))]
        together = Committee(members, weights).logits(x)
        alone = sum(weight * member(member.scale(x)) for weight, member in zip(weights, members, strict=True))
        torch.testing.assert_close(together, alone)


def test_gradients_still_flow_after_a_prediction(x, plugged_in):
    cheap = [name for name in encoders if name != "wavelet_resnet"]
    for members in ([network(name) for name in cheap], [plugged_in]):
        committee, trials = Committee(members), x.clone().requires_grad_()
        target = committee.logits(x)
        (committee.pooled(committee.latents(trials, committee.voters)) * target).sum().backward()
        assert trials.grad.abs().sum() > 0
