"""ResNet-18 (He et al. 2016) without its classifier, and its ImageNet weights."""

from pathlib import Path

import safetensors.torch
from torch import Tensor, nn

from autotransfer.errors import InputError

REPOSITORY, FILE = "timm/resnet18.a1_in1k", "model.safetensors"
WIDTH = 512


class ResNet18(nn.Module):
    """(images, 3, height, width) to (images, WIDTH). The layers have the names that the published weights use."""

    def __init__(self) -> None:
        super().__init__()
        self.conv1 = _convolution(3, 64, 7, 2)
        self.bn1 = nn.BatchNorm2d(64)
        self.layer1 = nn.Sequential(Block(64, 64), Block(64, 64))
        self.layer2 = nn.Sequential(Block(64, 128), Block(128, 128))
        self.layer3 = nn.Sequential(Block(128, 256), Block(256, 256))
        self.layer4 = nn.Sequential(Block(256, WIDTH), Block(WIDTH, WIDTH))

    def forward(self, images: Tensor) -> Tensor:
        x = nn.functional.max_pool2d(self.bn1(self.conv1(images)).relu_(), 3, stride=2, padding=1)
        return self.layer4(self.layer3(self.layer2(self.layer1(x)))).mean((2, 3))


class Block(nn.Module):
    """Two convolutions and a shortcut. A block that widens also halves the image."""

    def __init__(self, inputs: int, filters: int) -> None:
        super().__init__()
        widens = filters > inputs
        self.conv1 = _convolution(inputs, filters, 3, 2 if widens else 1)
        self.bn1 = nn.BatchNorm2d(filters)
        self.conv2 = _convolution(filters, filters, 3, 1)
        self.bn2 = nn.BatchNorm2d(filters)
        shortcut = [_convolution(inputs, filters, 1, 2), nn.BatchNorm2d(filters)] if widens else []
        self.downsample = nn.Sequential(*shortcut)

    def forward(self, x: Tensor) -> Tensor:
        return (self.bn2(self.conv2(self.bn1(self.conv1(x)).relu_())) + self.downsample(x)).relu_()


def imagenet_weights() -> dict[str, Tensor]:
    return {
        name: value
        for name, value in safetensors.torch.load_file(fetch_weights()).items()
        if not name.startswith("fc.")
    }


def fetch_weights() -> Path:
    """The hub is asked only if the file is not in its cache on this machine."""
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    cached = try_to_load_from_cache(REPOSITORY, FILE)
    try:
        return Path(cached if isinstance(cached, str) else hf_hub_download(REPOSITORY, FILE))
    except Exception as error:  # Which errors the hub's client raises depends on its version and its HTTP library.
        raise InputError(
            f"The weights {REPOSITORY} could not be downloaded ({type(error).__name__}). Run `hf download "
            f"{REPOSITORY} {FILE}` where there is a connection and copy the Hugging Face cache to this machine, or "
            "set the encoder option pretrained to false."
        ) from error


def _convolution(inputs: int, filters: int, kernel: int, stride: int) -> nn.Conv2d:
    convolution = nn.Conv2d(inputs, filters, kernel, stride, padding=kernel // 2, bias=False)
    # From the variance of torch's own draw, 1 / (3 · inputs), to He's, under which an untrained image does not fade.
    convolution.weight.data *= 6**0.5
    return convolution
