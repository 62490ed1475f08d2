"""Wavelet images into a ResNet-18, as on the AutoTransfer poster."""

from importlib.util import find_spec
from typing import Any, Self

import numpy as np
import torch
from pydantic import Field, model_validator
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn import functional

from autotransfer.candidates.networks.encoders.resnet import WIDTH, ResNet18, imagenet_weights
from autotransfer.errors import InputError
from autotransfer.features.base import Encoder, Signal, encoders
from autotransfer.features.dense_head import DenseHead, HeadOptions
from autotransfer.features.fourier import FLOOR

COLOURS = 3
LOWEST_CYCLES = 2
LOWEST_HZ = 0.5
HIGHEST_SHARE = 0.45
# Of the trial's mean power: the black level of its images.
DARKEST = 1e-3


@encoders.register("wavelet_resnet")
class WaveletResNet(Encoder):
    """Each channel's log scalogram is a colour plane; every three make an image; a dense layer joins the images.

    Power is relative to the trial's mean, so the images do not depend on the gain. That lets a frozen ResNet be part of
    the fixed features, which are computed once for all fits.
    """

    class Options(HeadOptions):
        wavelet: str = "cmor1.5-1.0"
        size: int = Field(32, ge=8, le=224)
        pretrained: bool = True
        frozen: bool = True

        @model_validator(mode="after")
        def _wavelet_is_known(self) -> Self:
            if not (find_spec("pywt") and find_spec("huggingface_hub")):
                raise InputError(
                    "wavelet_resnet needs PyWavelets and huggingface_hub. Install the extra: "
                    "pip install '.[wavelet]' in AutoTransfer's folder."
                )
            import pywt

            try:
                pywt.ContinuousWavelet(self.wavelet)
            except ValueError:
                raise InputError(
                    f"'{self.wavelet}' is not a continuous wavelet of PyWavelets. "
                    "Try cmor1.5-1.0, morl, mexh, gaus4, cgau4 or shan1.5-1.0."
                ) from None
            return self

    responses: Tensor

    def __init__(self, signal: Signal, options: Options) -> None:
        super().__init__(signal, options)
        self.latent = options.latent
        self.register_buffer("responses", wavelet_responses(signal, options.wavelet, options.size), persistent=False)
        with torch.random.fork_rng([], enabled=options.frozen):
            if options.frozen:
                # Fixed features must be the same in every fit, also those of a ResNet that was never trained.
                torch.default_generator.manual_seed(0)
            self.resnet = ResNet18().requires_grad_(not options.frozen).train(not options.frozen)
        # Fetched on first use, unless a saved model's weights have arrived by then.
        self._awaits_weights = options.pretrained
        self.resnet.register_load_state_dict_post_hook(self._weights_arrived)
        width = WIDTH * -(-signal.channels // COLOURS)
        self.norm = nn.BatchNorm1d(width, eps=1e-3, affine=False)
        self.head = DenseHead(width, options)

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        self.resnet.train(mode and not self.options.frozen)
        return self

    def feature_key(self) -> object:
        options = self.options
        return options.wavelet, options.size, options.frozen, options.frozen and options.pretrained

    def features(self, x: Tensor) -> Tensor:
        power = scalogram(x - x.mean(-1, keepdim=True), self.responses, self.options.size)
        planes = (power / (power.mean((1, 2, 3), keepdim=True) + FLOOR) + DARKEST).log()
        # About the mean and spread of the photographs that the ResNet knows.
        planes = (planes - planes.mean((1, 2, 3), keepdim=True)) / 2
        images = functional.pad(planes, (0, 0, 0, 0, 0, -x.shape[1] % COLOURS)).unflatten(1, (-1, COLOURS))
        return self._describe(images) if self.options.frozen else images

    def rescale(self, features: Tensor, gain: Tensor) -> Tensor:
        return features

    def calibrate(self, features: Tensor) -> None:
        self._fetch_weights()

    def forward(self, features: Tensor) -> Tensor:
        return self.head(self.norm(features if self.options.frozen else self._describe(features)))

    def _describe(self, images: Tensor) -> Tensor:
        """(trials, images, COLOURS, size, size) to (trials, images · WIDTH)."""
        self._fetch_weights()
        stacked = images.flatten(0, 1).contiguous(memory_format=torch.channels_last)
        return self.resnet(stacked).reshape(len(images), -1)

    def _fetch_weights(self) -> None:
        if self._awaits_weights:
            self.resnet.load_state_dict(imagenet_weights())

    def _weights_arrived(self, *_: Any) -> None:
        self._awaits_weights = False


def wavelet_frequencies(signal: Signal, count: int) -> np.ndarray:
    """In cycles a sample, evenly on a log scale from near half the rate down to the slowest that fits."""
    lowest = max(LOWEST_CYCLES / signal.samples, LOWEST_HZ / signal.sfreq)
    return np.geomspace(HIGHEST_SHARE, min(lowest, HIGHEST_SHARE / 2), count)


def wavelet_responses(signal: Signal, wavelet: str, count: int) -> Tensor:
    """The frequency response of `pywt.cwt` at each scale, (count, bins, 2), so that torch can differentiate it."""
    import pywt

    impulse = np.zeros(2 * signal.samples - 1)
    impulse[signal.samples - 1] = 1
    scales = pywt.frequency2scale(wavelet, wavelet_frequencies(signal, count))
    kernels = pywt.cwt(impulse, scales, wavelet, method="fft")[0]
    return torch.view_as_real(torch.from_numpy(np.fft.fft(kernels, next_fast_len(len(impulse))))).float()


def scalogram(x: Tensor, responses: Tensor, columns: int) -> Tensor:
    """(trials, channels, samples) to power, (trials, channels, scales, columns). One scale is in memory at a time."""
    samples, spectrum = x.shape[-1], torch.fft.fft(x, responses.shape[1])
    rows = []
    for response in torch.view_as_complex(responses):
        wave = torch.fft.ifft(spectrum * response)[..., samples - 1 : 2 * samples - 1]
        rows.append(functional.adaptive_avg_pool1d(wave.real.square() + wave.imag.square(), columns))
    return torch.stack(rows, 2)
