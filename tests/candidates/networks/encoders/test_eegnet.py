import pytest
import torch
from torch import nn

from autotransfer.candidates.networks.encoders.eegnet import EEGNet
from autotransfer.features.base import Signal

pytestmark = pytest.mark.filterwarnings("ignore:Using padding='same'")

SIGNALS = [
    Signal(8, 52, 200),
    Signal(5, 128, 128),
    Signal(3, 401, 250),
    Signal(2, 3000, 100),
    Signal(1, 8, 128),
]


def eegnet(signal, **options):
    torch.manual_seed(0)
    return EEGNet(signal, EEGNet.Options(**options))


def textbook(fast):
    """The layers of Lawhern et al., Table 2, in their order, and the convolutions among them."""
    (f1, kernel), (sources, channels), f2 = fast.temporal.shape, fast.spatial.shape, len(fast.pointwise)
    convolutions = {
        "temporal": nn.Conv2d(1, f1, (1, kernel), padding="same", bias=False),
        "spatial": nn.Conv2d(f1, sources, (channels, 1), groups=f1, bias=False),
        "depthwise": nn.Conv2d(
            sources, sources, (1, fast.depthwise.shape[1]), padding="same", groups=sources, bias=False
        ),
        "pointwise": nn.Conv2d(sources, f2, 1, bias=False),
    }
    for name, layer in convolutions.items():
        layer.weight.data = getattr(fast, name).detach().clone().view_as(layer.weight)
    first, second, third = (nn.BatchNorm2d(width, eps=1e-20).double() for width in (f1, sources, f2))
    nn.init.uniform_(first.weight, 0.5, 2)
    nn.init.normal_(first.bias)
    for ours, theirs in ((fast.norm, second), (fast.separable_norm, third)):
        ours.eps = theirs.eps
        nn.init.normal_(ours.weight)
        nn.init.normal_(ours.bias)
        theirs.load_state_dict(ours.state_dict())
    layers = nn.Sequential(
        nn.Unflatten(1, (1, channels)),
        convolutions["temporal"],
        first,
        convolutions["spatial"],
        second,
        nn.ELU(),
        nn.AvgPool2d((1, fast.norm.pool)),
        convolutions["depthwise"],
        convolutions["pointwise"],
        third,
        nn.ELU(),
        nn.AvgPool2d((1, fast.separable_norm.pool)),
        nn.Flatten(),
    )
    return layers, convolutions


@pytest.mark.parametrize("options", [{}, {"temporal_filters": 3, "depth": 3, "separable_filters": 5, "kernel": 7}])
@pytest.mark.parametrize("signal", SIGNALS, ids=str)
@pytest.mark.parametrize("trials", [2, 8], ids=["by_fft", "by_banded_product"])
def test_output_and_gradients_equal_the_textbook_layer_order(signal, options, trials):
    fast = eegnet(signal, dropout=0, **options).double()
    slow, convolutions = textbook(fast)
    x = torch.randn(trials, signal.channels, signal.samples, dtype=torch.float64, requires_grad=True)
    direction = torch.randn(trials, fast.latent, dtype=torch.float64)

    ours, theirs = fast(x), slow(x)

    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(
        torch.autograd.grad(ours, [x, *(getattr(fast, name) for name in convolutions)], direction),
        [
            gradient.flatten(1) if gradient.ndim == 4 else gradient
            for gradient in torch.autograd.grad(theirs, [x, *(c.weight for c in convolutions.values())], direction)
        ],
    )


def test_at_128_hz_the_sizes_are_the_papers():
    net = eegnet(Signal(64, 256, 128))
    assert (net.temporal.shape, net.spatial.shape, net.norm.pool) == ((8, 64), (16, 64), 4)
    assert (net.depthwise.shape, net.pointwise.shape, net.separable_norm.pool) == ((16, 16), (16, 16), 8)
    assert net.latent == 16 * 256 // 32


@pytest.mark.parametrize("samples", [1, 2, 8, 52, 63, 500, 3000, 7680])
@pytest.mark.parametrize("sfreq", [10, 128, 1000])
def test_any_window_gives_a_narrow_latent(samples, sfreq):
    net = eegnet(Signal(1, samples, sfreq))
    assert net(torch.randn(2, 1, samples)).shape == (2, net.latent)
    assert 16 <= net.latent <= 300


def test_lengths_beyond_the_window_are_cut_to_it():
    net = eegnet(Signal(2, 20, 128), kernel=64, pool=32, separable_kernel=16, separable_pool=8)
    assert net(torch.randn(3, 2, 20)).shape == (3, 16)


def test_constrain_shortens_only_the_spatial_filters_that_are_too_long():
    net = eegnet(Signal(4, 64, 128))
    net.spatial.data[0], net.spatial.data[1] = 3.0, 0.1
    net.constrain()
    torch.testing.assert_close(net.spatial[:2], torch.tensor([[0.5] * 4, [0.1] * 4]))


def test_dropout_removes_its_share_and_keeps_the_mean():
    kept = eegnet(Signal(1, 8, 128), dropout=0.3)._dropout(torch.ones(100_000))
    assert kept.unique().tolist() == pytest.approx([0, 1 / 0.7]) and kept.mean().item() == pytest.approx(1, abs=0.01)
