"""A random choice of one augmentation and one magnitude for each trial, with learnable probabilities."""

from typing import Any, ClassVar

import torch
from pydantic import Field, field_validator
from torch import Tensor

from autotransfer import options
from autotransfer.candidates.networks.augmentations import AUGMENTATIONS
from autotransfer.errors import nearest
from autotransfer.registry import Registry

MAGNITUDES = (0.25, 0.5, 1.0)


class Policy:
    """Augments a trial in one of several ways, or leaves it alone. A way is an augmentation at a magnitude.

    The augmentations divide a `share` of the trials evenly, and each learns how much of its part to use, starting at
    half. Were they to compete freely, an over-fitted network would give nearly every trial to the harshest one.

    The weights and the draws stay on the CPU, so that choosing does not wait for a GPU.
    """

    class Options(options.Options):
        augmentations: tuple[str, ...] = Field(tuple(AUGMENTATIONS), min_length=1)
        share: float = Field(0.75, gt=0, le=1)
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
        self.use_logits = torch.zeros(groups, count, requires_grad=True)
        self.magnitude_logits = torch.zeros(groups, count, len(MAGNITUDES), requires_grad=True)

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
        chosen, magnitudes = self._choices()
        return torch.cat([(chosen[..., None] * magnitudes).flatten(1), (1 - chosen.sum(1, True)).clamp_min(0)], 1)

    def _choices(self) -> tuple[Tensor, Tensor]:
        """Probabilities: (groups, augmentations), and given each of those, (groups, augmentations, magnitudes)."""
        most = self.options.share / len(self.options.augmentations)
        return most * self.use_logits.sigmoid(), self.magnitude_logits.softmax(2)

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
        chosen, given = self._choices()
        magnitudes = given @ torch.tensor(MAGNITUDES)
        figures = {}
        for group in range(len(chosen)):
            for index, name in enumerate(self.options.augmentations):
                key = f"policy/{group if self.by_class else 'all'}/{name}"
                figures[f"{key}/probability"] = chosen[group, index].item()
                figures[f"{key}/magnitude"] = magnitudes[group, index].item()
        return figures


policies: Registry[Policy] = Registry("policy", "autotransfer.candidates.networks.policies")


@policies.register("dada")
class DADA(Policy):
    """One policy for all trials, after Li et al. 2020."""

    by_class = False


@policies.register("cadda")
class CADDA(Policy):
    """One policy for each class, after Rommel et al. 2022."""

    by_class = True
