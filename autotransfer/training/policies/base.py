"""A random choice of one augmentation and one magnitude for each trial, with learnable probabilities."""

import math
from typing import Any, ClassVar

import torch
from pydantic import Field, field_validator
from torch import Tensor

from autotransfer import options
from autotransfer.errors import nearest
from autotransfer.registry import Registry
from autotransfer.training.augmentations import AUGMENTATIONS

MAGNITUDES = (0.25, 0.5, 1.0)


class Policy:
    """Augments a trial in one of several ways, or leaves it alone. A way is an augmentation at a magnitude.

    It starts out leaving half of the trials alone, with all ways equally likely. Its weights and its draws stay on the
    CPU, so that choosing does not wait for a GPU.
    """

    class Options(options.Options):
        augmentations: tuple[str, ...] = Field(tuple(AUGMENTATIONS), min_length=1)
        aside: float = Field(0.25, gt=0, lt=1)
        rate: float = Field(0.05, gt=0)
        search_epochs: int | None = Field(None, ge=1)

        @field_validator("augmentations", mode="before")
        @classmethod
        def _known_and_in_order(cls, names: Any) -> Any:
            """Text with commas is accepted because a list in a space means several choices."""
            if isinstance(names, str):
                names = [name.strip() for name in names.split(",")]
            if not isinstance(names, list | tuple):
                return names
            for name in map(str, names):
                if name not in AUGMENTATIONS:
                    raise ValueError(f"Unknown augmentation '{name}'. {nearest(name, AUGMENTATIONS)}")
            return tuple(name for name in AUGMENTATIONS if name in names)

    by_class: ClassVar[bool]
    """Whether each class has probabilities of its own. Otherwise all trials form one group."""

    def __init__(self, options: Any, classes: int, sfreq: float) -> None:
        self.options = options
        self.ways = [(name, magnitude) for name in options.augmentations for magnitude in MAGNITUDES]
        self._sfreq = sfreq
        groups, count = classes if self.by_class else 1, len(options.augmentations)
        self.augmentation_logits = torch.zeros(groups, count + 1, requires_grad=True)
        self.magnitude_logits = torch.zeros(groups, count, len(MAGNITUDES), requires_grad=True)
        self._start = torch.tensor([0.0] * count + [math.log(count)])

    def __call__(self, x: Tensor, label: Tensor) -> Tensor:
        """x: scaled trials, (trials, channels, samples). label: (trials,), on the CPU."""
        with torch.no_grad():
            way = torch.multinomial(self.probabilities()[self.group(label)], 1)[:, 0]
        return self.apply(x, way)

    def group(self, label: Tensor) -> Tensor:
        """Each trial's row in `probabilities`."""
        return label if self.by_class else torch.zeros_like(label)

    def probabilities(self) -> Tensor:
        """(groups, ways + 1). The last column is that of leaving a trial alone."""
        chosen = (self._start + self.augmentation_logits).softmax(1)
        ways = chosen[:, :-1, None] * self.magnitude_logits.softmax(2)
        return torch.cat([ways.flatten(1), chosen[:, -1:]], 1)

    def apply(self, x: Tensor, way: Tensor) -> Tensor:
        """A copy of x with each trial changed in its `way`, a column of `probabilities` on the CPU."""
        changed = x.clone()
        counts = way.bincount(minlength=len(self.ways) + 1).tolist()
        members = way.argsort(stable=True).to(x.device, non_blocking=True).split(counts)
        for (name, magnitude), rows in zip(self.ways, members[:-1], strict=True):
            if len(rows):
                changed.index_copy_(0, rows, AUGMENTATIONS[name](x.index_select(0, rows), magnitude, self._sfreq))
        return changed

    def metrics(self) -> dict[str, float]:
        """Each augmentation's probability and mean magnitude, under `policy/<class index or all>/<name>/`."""
        ways = self.probabilities().detach()[:, :-1].unflatten(1, (-1, len(MAGNITUDES)))
        magnitudes = self.magnitude_logits.detach().softmax(2) @ torch.tensor(MAGNITUDES)
        figures = {}
        for group in range(len(ways)):
            for index, name in enumerate(self.options.augmentations):
                key = f"policy/{group if self.by_class else 'all'}/{name}"
                figures[f"{key}/probability"] = ways[group, index].sum().item()
                figures[f"{key}/magnitude"] = magnitudes[group, index].item()
        return figures


policies: Registry[Policy] = Registry("policy", "autotransfer.training.policies")


@policies.register("dada")
class DADA(Policy):
    """One policy for all trials, after Li et al. 2020."""

    by_class = False


@policies.register("cadda")
class CADDA(Policy):
    """One policy for each class, after Rommel et al. 2022."""

    by_class = True
