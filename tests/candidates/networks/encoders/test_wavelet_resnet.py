import subprocess
import sys

import huggingface_hub
import numpy as np
import pytest
import pywt
import torch

from autotransfer.candidates.networks.encoders import resnet, wavelet_resnet
from autotransfer.candidates.networks.encoders.wavelet_resnet import (
    WaveletResNet,
    scalogram,
    wavelet_frequencies,
    wavelet_responses,
)
from autotransfer.errors import InputError
from autotransfer.features.base import Signal

SIGNAL = Signal(4, 52, 200)


def encoder(signal=SIGNAL, **options):
    return WaveletResNet(signal, WaveletResNet.Options.parse({"size": 8} | options))


@pytest.fixture
def fetches(monkeypatch):
    """Stands in for the hub, and lists the weights it handed out."""
    handed_out = []

    def imagenet_weights():
        handed_out.append(resnet.ResNet18().state_dict())
        return handed_out[-1]

    monkeypatch.setattr(wavelet_resnet, "imagenet_weights", imagenet_weights)
    return handed_out


@pytest.mark.parametrize("wavelet", ["cmor1.5-1.0", "morl", "mexh", "gaus4", "cgau4", "shan1.5-1.0"])
@pytest.mark.parametrize("signal", [SIGNAL, Signal(1, 501, 1000)], ids=str)
def test_the_scalogram_equals_pywavelets(wavelet, signal):
    x = torch.randn(2, signal.channels, signal.samples, generator=torch.Generator().manual_seed(0))
    scales = pywt.frequency2scale(wavelet, wavelet_frequencies(signal, 6))
    expected = np.abs(pywt.cwt(x.double().numpy(), scales, wavelet)[0].transpose(1, 2, 0, 3)) ** 2
    np.testing.assert_allclose(
        scalogram(x, wavelet_responses(signal, wavelet, 6), signal.samples), expected, rtol=1e-3, atol=1e-4
    )


def test_a_tone_lights_its_own_row_of_its_own_plane():
    signal = Signal(4, 3000, 100)
    x = torch.zeros(1, 4, 3000)
    x[0, 3] = torch.sin(2 * np.pi * wavelet_frequencies(signal, 8)[3] * torch.arange(3000))
    images = encoder(signal, frozen=False, pretrained=False).features(x)
    assert images.shape == (1, 2, 3, 8, 8)
    assert np.unravel_index(images[0].mean(-1).argmax().item(), (2, 3, 8)) == (1, 0, 3)


@pytest.mark.parametrize("frozen", [True, False])
def test_training_changes_the_resnet_only_if_it_is_not_frozen(fetches, frozen):
    net = encoder(frozen=frozen).train()
    net(net.features(torch.randn(4, 4, 52))).square().sum().backward()
    (published,) = fetches
    assert torch.equal(net.resnet.conv1.weight, published["conv1.weight"])
    assert (net.resnet.conv1.weight.grad is None) == frozen
    assert torch.equal(net.resnet.bn1.running_mean, published["bn1.running_mean"]) == frozen


def test_saved_weights_are_used_without_the_hub(fetches):
    x, trained, restored = torch.randn(2, 4, 52), encoder().eval(), encoder().eval()
    z = trained(trained.features(x))
    restored.load_state_dict(trained.state_dict())
    assert torch.equal(restored(restored.features(x)), z) and len(fetches) == 1


def test_untrained_frozen_features_are_the_same_in_every_fit_and_unit():
    x = torch.randn(2, 4, 52)
    one, other = encoder(pretrained=False).features(x), encoder(pretrained=False).features(1e-6 * x)
    torch.testing.assert_close(one, other, rtol=1e-3, atol=1e-3)
    assert not torch.allclose(one[0], one[1], rtol=0.05)


def test_an_unknown_wavelet_a_missing_extra_and_a_failed_download_are_explained(monkeypatch):
    def offline(*_):
        raise ConnectionError

    with pytest.raises(InputError, match="'db4' is not a continuous wavelet"):
        encoder(wavelet="db4")
    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *_: None)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", offline)
    with pytest.raises(InputError, match=r"could not be downloaded.*pretrained to false"):
        resnet.imagenet_weights()
    monkeypatch.setitem(sys.modules, "pywt", None)
    with pytest.raises(InputError, match=r"\[wavelet\]"):
        encoder()


@pytest.mark.slow
def test_importing_needs_neither_extra():
    script = "import sys, autotransfer.candidates.networks.encoders.wavelet_resnet;"
    script += "assert not {'pywt', 'huggingface_hub'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_the_published_weights_recognise_a_photograph():
    from safetensors.torch import load_file
    from sklearn.datasets import load_sample_image

    try:
        published = load_file(resnet.fetch_weights())
    except InputError as error:
        pytest.skip(str(error))
    net = resnet.ResNet18().eval()
    net.load_state_dict(resnet.imagenet_weights())
    photo = torch.tensor(load_sample_image("flower.jpg")[::2, ::2]) / 255
    photo = (photo - torch.tensor([0.485, 0.456, 0.406])) / torch.tensor([0.229, 0.224, 0.225])
    logits = net(photo.permute(2, 0, 1)[None]) @ published["fc.weight"].T + published["fc.bias"]
    daisy = 985
    assert daisy in logits[0].topk(3).indices
