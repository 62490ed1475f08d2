"""The three modes, and the training of critics, for any measure of dependence."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from autotransfer.adamw import AdamW
from autotransfer.candidates.networks.censors.base import Sizes, censors
from autotransfer.candidates.networks.censors.cells import Cells
from autotransfer.errors import InputError, nearest

MODES = ("marginal", "conditional", "complementary")
# A critic that lags behind the encoder is dodged, not obeyed. So it learns fast and forgets a tenth an update.
CRITIC_LEARNING_RATE = 0.03
CRITIC_BETAS = (0.5, 0.99)
CRITIC_WEIGHT_DECAY = 3.0
PLAIN_WEIGHT_DECAY = 0.01
VARIANCE_FLOOR = 1e-8
TREND_RIDGE = 1e-3


class Censor:
    """The penalty that the encoder minimises.

    marginal: D(z; s). conditional: D(z; s | y). complementary: D(z₁; s) − D(z₂; s) for the halves of z, each with its
    own critic; the second half takes the odd feature.
    """

    def __init__(
        self,
        name: str,
        mode: str,
        options: Mapping[str, Any],
        *,
        latent: int,
        subjects: int,
        classes: int,
        critic_steps: int,
        device: torch.device | str,
        standardize: bool = True,
        critic_learning_rate: float | None = None,
    ) -> None:
        if mode not in MODES:
            raise InputError(f"Unknown mode '{mode}'. {nearest(mode, MODES)}")
        if mode == "complementary" and latent < 2:
            raise InputError("Complementary censoring halves the latent, which has one feature. Choose another mode.")
        method = censors[name]
        parsed = method.Options.parse(options, f"censor_options of {name}")
        self._conditional = mode == "conditional"
        self._widths = [latent // 2, latent - latent // 2] if mode == "complementary" else [latent]
        strata = classes if self._conditional else 1
        self.measures = [method(Sizes(width, subjects, strata), parsed).to(device) for width in self._widths]
        self._critic_steps = critic_steps
        self._standardize = standardize
        self._weights = [weight for weight in nn.ModuleList(self.measures).parameters() if weight.requires_grad]
        if self._weights:
            rate = critic_learning_rate or self.measures[0].learning_rate
            if rate is None:
                self._optimizer = AdamW(self._weights, CRITIC_LEARNING_RATE, CRITIC_WEIGHT_DECAY, CRITIC_BETAS)
            else:
                self._optimizer = AdamW(self._weights, rate, PLAIN_WEIGHT_DECAY)
            self._let_critics_learn(False)

    def __call__(self, z: Tensor, subject: Tensor, label: Tensor, values: Tensor | None = None) -> Tensor:
        """Update the critics, then return the penalty, a scalar.

        z: (trials, latent). subject and label: (trials,) indices, best on the CPU wherever z is. A trial whose
        subject is negative takes no part. For a continuous target, `label` is its band and `values` (trials, outputs)
        its standardised value, whose linear trend within the bands conditional mode also leaves alone.
        """
        cells = Cells(subject, label if self._conditional else torch.zeros_like(label), z.dtype, z.device)
        if not len(cells):
            return z[:0].sum()
        if len(cells.rows) < len(z):
            z = z.index_select(0, cells.rows)
        if self._conditional and values is not None:
            z = without_trend(z, values.index_select(0, cells.rows), cells)
        if self._standardize:
            z = standardise(z, cells)
        parts = z.split(self._widths, 1) if len(self._widths) > 1 else (z,)
        if self._weights:
            self._train_critics([part.detach() for part in parts], cells)
        removed, *kept = (measure(part, cells) for measure, part in zip(self.measures, parts, strict=True))
        return removed - kept[0] if kept else removed

    def _train_critics(self, parts: list[Tensor], cells: Cells) -> None:
        self._let_critics_learn(True)
        for _ in range(self._critic_steps):
            with torch.enable_grad():
                for measure, part in zip(self.measures, parts, strict=True):
                    measure.critic_loss(part, cells).backward()
            self._optimizer.step()
            with torch.no_grad():
                for measure in self.measures:
                    measure.constrain()
        self._let_critics_learn(False)

    def _let_critics_learn(self, learn: bool) -> None:
        for weight in self._weights:
            weight.requires_grad_(learn)


def without_trend(z: Tensor, values: Tensor, cells: Cells) -> Tensor:
    """z less what the `values` explain of it within the strata, by least squares."""
    values = values - cells.stratum_mean.T.sign() @ (cells.stratum_mean @ values)
    gram = values.T @ values + TREND_RIDGE * len(z) * torch.eye(values.shape[1], device=z.device)
    return z - values @ (torch.linalg.inv_ex(gram).inverse @ (values.T @ z))


def standardise(z: Tensor, cells: Cells) -> Tensor:
    """Remove each stratum's mean and give each feature unit variance, with gradients through both.

    Neither changes what z says about the subject. Without them the encoder lowers a penalty by shrinking z, or by
    moving the classes apart, and λ means something else for every encoder.
    """
    if cells.strata > 1:
        z = torch.addmm(z, cells.stratum_mean.T.sign(), cells.stratum_mean @ z, alpha=-1)
    return nn.functional.batch_norm(z, None, None, training=True, eps=VARIANCE_FLOOR)
