"""A user's torch module as an encoder, so that the one training loop trains and censors it."""

import copy
import inspect
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from pydantic import Field
from torch import Tensor, nn

from autotransfer.errors import InputError
from autotransfer.features.base import Encoder, Signal

# What a function may call each thing that it is told. braindecode's names are among them.
NAMES = {
    "channels": ("channels", "n_chans", "n_channels", "in_chans", "in_channels", "num_channels"),
    "samples": ("samples", "n_times", "n_samples", "input_window_samples", "num_samples"),
    "outputs": ("outputs", "classes", "n_outputs", "n_classes", "num_classes"),
    "sfreq": ("sfreq",),
}
LAST_LAYERS = (nn.Linear, nn.Conv1d, nn.Conv2d)


class ModuleEncoder(Encoder):
    """The module up to its last layer, whose input is the latent. The network's classifier takes that layer's place.

    A module whose scores are not one layer's output, or its softmax, has no latent. It is trained whole.
    """

    class Options(Encoder.Options):
        outputs: int = Field(2, ge=1)

    builder: ClassVar[Any]

    def __init__(self, signal: Signal, options: Options) -> None:
        super().__init__(signal, options)
        self.module = build(self.builder, signal, options.outputs)
        x = torch.randn(3, signal.channels, signal.samples)
        last = _last_layer(self.module, x, options.outputs)
        self.gives_scores = last is None
        if last is not None:
            last.requires_grad_(False).register_forward_pre_hook(_stop)
        with torch.no_grad():
            self.latent = self(x).shape[1]
        self.module.train()

    def forward(self, features: Tensor) -> Tensor:
        try:
            return _scores(self.module(features))
        except _Reached as reached:
            return reached.args[0].flatten(1)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Its own class is made at run time, so a pickle could not name it."""
        return object.__new__, (ModuleEncoder,), self.__dict__


def build(builder: Callable[..., Any] | nn.Module, signal: Signal, outputs: int) -> nn.Module:
    """Call the builder with what its parameters' names ask for, or else with channels, samples and outputs in turn."""
    if isinstance(builder, nn.Module):
        return copy.deepcopy(builder)
    known = {"channels": signal.channels, "samples": signal.samples, "outputs": outputs, "sfreq": signal.sfreq}
    meaning = {name: key for key, names in NAMES.items() for name in names}
    given = getattr(builder, "keywords", {})
    parameters = [
        each
        for each in inspect.signature(builder).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) and each.name not in given
    ]
    arguments, left = {}, [key for key in known if key not in {meaning.get(each.name) for each in parameters}]
    for parameter in parameters:
        if parameter.name in meaning:
            arguments[parameter.name] = known[meaning[parameter.name]]
        elif parameter.default is parameter.empty and left:
            arguments[parameter.name] = known[left.pop(0)]
    module = builder(**arguments)
    if not isinstance(module, nn.Module):
        raise InputError(f"The function returned a {type(module).__name__}. It should return a torch.nn.Module.")
    return module


class _Reached(Exception):
    """Ends a module's forward pass at its last layer, with that layer's input."""


def _stop(layer: nn.Module, inputs: tuple[Tensor, ...]) -> None:
    raise _Reached(inputs[0])


def _scores(output: Any) -> Tensor:
    scores: Tensor = output[0] if isinstance(output, tuple | list) else output
    return scores.reshape(len(scores), -1)


@torch.no_grad()
def _last_layer(module: nn.Module, x: Tensor, outputs: int) -> nn.Module | None:
    calls: list[tuple[nn.Module, Tensor]] = []
    layers = [layer for layer in module.modules() if isinstance(layer, LAST_LAYERS)]
    hooks = [layer.register_forward_hook(lambda own, _, out: calls.append((own, out.clone()))) for layer in layers]
    scores = _scores(module.eval()(x))
    for hook in hooks:
        hook.remove()
    if scores.shape != (len(x), outputs):
        raise InputError(
            f"The module maps trials of shape {tuple(x.shape)} to {tuple(scores.shape)}. It should give "
            f"({len(x)}, {outputs}): a score for each class, or each value."
        )
    for layer, output in reversed(calls):
        if output.numel() == scores.numel() and sum(layer is other for other, _ in calls) == 1:
            logits = output.reshape(scores.shape)
            if any(
                torch.allclose(form, scores, atol=1e-6) for form in (logits, logits.log_softmax(1), logits.softmax(1))
            ):
                return layer
    return None
