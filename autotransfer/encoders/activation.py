"""Batch norm, ELU and average pooling as one layer. Apart, they cost more than EEGNet's convolutions."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional

LN2 = math.log(2)


class NormEluPool(nn.BatchNorm1d):
    """(filters, samples, trials) to (filters, samples // pool, trials)."""

    def __init__(self, filters: int, pool: int) -> None:
        super().__init__(filters)
        self.pool = pool

    def forward(self, x: Tensor) -> Tensor:
        if x.shape[2] == 1 and not self.training:
            # One trial's time goes into the number of operations, and torch's own layers take the fewest.
            y = functional.batch_norm(
                x[None], self.running_mean, self.running_var, self.weight, self.bias, eps=self.eps
            )
            return _windows(functional.elu(y[0]), self.pool).mean(2)
        return _NormEluPool.apply(x, self.weight, self.bias, self)


class _NormEluPool(torch.autograd.Function):
    """With n = min(y, 0), ELU(y) = y − n + exp(n) − 1, and its derivative is exp(n)."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, norm: Any) -> Tensor:
        flat, pool = x.flatten(1), norm.pool
        if norm.training:
            mean, count = flat.mean(1), flat.shape[1]
            flat = flat - mean[:, None]
            variance = torch.linalg.vector_norm(flat, dim=1).square_() / count
            norm.running_mean.lerp_(mean, norm.momentum)
            norm.running_var.lerp_(variance * (count / max(1, count - 1)), norm.momentum)
            centre = torch.zeros_like(mean)
        else:
            centre, variance = norm.running_mean.clone(), norm.running_var
        precision = (variance + norm.eps).rsqrt_()
        scale = weight * precision
        # In units of ln 2, because exp2 is twice as fast as exp.
        y = (flat * (scale / LN2)[:, None]).add_(bias.addcmul(centre, scale, value=-1)[:, None], alpha=1 / LN2)
        windows = _windows(y.view(x.shape), pool)
        linear = windows.sum(2).sub_(windows.clamp_max_(0).sum(2))
        pooled = windows.exp2_().sum(2).add_(linear, alpha=LN2)
        ctx.save_for_backward(flat, windows, centre, precision, scale)
        ctx.shape, ctx.training = x.shape, norm.training
        return pooled.mul_(1 / pool).sub_(1)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor | None, Tensor | None, None]:
        flat, slope, centre, precision, scale = ctx.saved_tensors
        pool = slope.shape[2]

        def through_elu(pooled: Tensor) -> Tensor:
            full = flat.new_empty(ctx.shape)
            full[:, slope.shape[1] * pool :] = 0
            torch.mul(slope, pooled.contiguous()[:, :, None], out=_windows(full, pool))
            return full

        if not (ctx.training or any(ctx.needs_input_grad[1:])):
            return through_elu(gradient * (scale / pool)[:, None, None]), None, None, None
        of_y = through_elu(gradient / pool).flatten(1)
        of_bias = of_y.sum(1)
        of_weight = (torch.bmm(of_y[:, None], flat[:, None].mT).flatten() - centre * of_bias) * precision
        if ctx.training:
            share = 1 / flat.shape[1]
            of_y.addcmul_(flat, (of_weight * precision)[:, None], value=-share).sub_(of_bias[:, None], alpha=share)
        return of_y.mul_(scale[:, None]).view(ctx.shape), of_weight, of_bias, None


def _windows(x: Tensor, pool: int) -> Tensor:
    """A view (filters, samples // pool, pool, trials), without the samples left over."""
    return x[:, : x.shape[1] // pool * pool].unflatten(1, (-1, pool))
