"""Torch is the reference: each function is traced on one input, and ONNX Runtime must repeat it on another."""

import numpy as np
import onnx
import pytest
import torch
from scipy import linalg
from torch import nn
from torch.nn import functional as F

from autotransfer.export import matrices
from autotransfer.export.graph import as_model
from autotransfer.export.runtime import open_session
from autotransfer.export.tracing import UntraceableError, traced_graph
from autotransfer.features.eigen import matrix_log

ROWS, COLUMNS = torch.tensor([[2, 0], [-1, 1]]), torch.tensor([5, -2])


def assert_repeated(function, shape=(1, 5, 12), tolerance=2e-5):
    example, x = torch.randn(2, *shape, generator=torch.Generator().manual_seed(0))
    model = as_model(traced_graph(function, example, ""))
    onnx.checker.check_model(model, full_check=True)
    found = open_session(model.SerializeToString()).run(None, {"input": x.numpy()})
    with torch.no_grad():
        wanted = function(x.clone())
    for ours, theirs in zip(found, wanted if isinstance(wanted, tuple) else [wanted], strict=True):
        assert ours.shape == theirs.shape and ours.dtype == theirs.numpy().dtype
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * max(1, float(theirs.float().abs().max())))


def written_into(x):
    y = torch.zeros(5, 14)
    row = y[1]
    y[:, 2:] = x[0]
    y.diagonal().add_(1)
    y[3].mul_(row)
    y[:, 4].zero_()
    z = (x + 1).mT
    z.clamp_(min=0).square_()
    return y, row, z, torch.add(x, x, out=torch.empty_like(x))


def positive(x, shrinkage=0.1):
    return x @ x.mT / x.shape[-1] + shrinkage * torch.eye(x.shape[-2])


def eigen_root(x):
    values, vectors = torch.linalg.eigh(positive(x))
    return values, vectors * values.sqrt()[..., None, :] @ vectors.mT


def spectra(x):
    z = torch.fft.fft(x)
    return z.abs(), (z * z.flip(-1).conj()).imag, (2 * z - z.sum(1, keepdim=True)).real, (z @ z.mH).real


FUNCTIONS = {
    "views": lambda x: (x.mT, x[:, 1:4, 3:], x[..., ::5], x[0, 2], x.unfold(2, 4, 3), x[0].diagonal(), x[0, 0, 3]),
    "more views": lambda x: (x[:, :1].expand(3, 2, -1), x.view(5, 3, 4).permute(2, 0, 1)[1:], *x.split(5, -1), x + 0),
    "writing": written_into,
    "indexing": lambda x: (x[:, ROWS], x[:, ROWS, COLUMNS], x[ROWS * 0, :, COLUMNS], x[..., torch.arange(12) > 8]),
    "computed indices": lambda x: (
        x.gather(2, x.argsort(2)),
        torch.arange(12.0)[x.argmax(2)],
        x[0][x[:, :, 0].argmin(1)],
    ),
    "moving": lambda x: (x.flip(1, 2), x.roll(2, 1), x.repeat(2, 1, 2), x.repeat_interleave(2, 1), x.triu(1), x.diff()),
    "padding": lambda x: tuple(F.pad(x, (2, 1), mode) for mode in ("constant", "reflect", "replicate", "circular")),
    "reducing": lambda x: (x.sum(), x.mean((0, 2)), x.amax(1), *x.min(2), x.max(), x.var(-1), x.std(1, correction=0)),
    "more reducing": lambda x: (x.norm(dim=2), x.logsumexp(1), x.cumsum(2), (x > 0).sum(1), (x > 1).any(2), x.mean()),
    "order": lambda x: (*x.topk(3), x.median(2)[0], x.median(), x.quantile(torch.tensor([0.1, 0.5]), dim=2)),
    "choosing": lambda x: (x.where((x > 0) & ~(x > 1), 2), x.masked_fill(x < 0, 1), x.sign() != 1, x.nan_to_num()),
    "arithmetic": lambda x: (1 - x, 2 / (x.abs() + 1), x.lerp(x.exp(), 0.3), x.abs().log1p(), x.asinh(), x % 0.7, x**3),
    "activations": lambda x: (F.elu(x), F.gelu(x), F.silu(x), F.softplus(x), F.leaky_relu(x), x.log_softmax(1)),
    "norms": lambda x: (F.layer_norm(x, [12]), F.normalize(x), F.group_norm(x, 5), nn.BatchNorm1d(5).eval()(x)),
    "pooling": lambda x: (
        F.avg_pool1d(x, 5, ceil_mode=True),
        F.avg_pool1d(x, 5, 1, 2),
        F.avg_pool1d(x, 5, 1, 2, count_include_pad=False),
        F.max_pool2d(x[None], 3, 2, 1),
        F.max_pool1d(x, 5),
        *(F.adaptive_avg_pool1d(x, bins) for bins in (3, 5, 12, 20)),
    ),
    "convolution": lambda x: (
        F.conv1d(x, torch.ones(10, 1, 3), groups=5, padding="same", dilation=2),
        x.double().sum(),
    ),
    "products": lambda x: (torch.einsum("bct,bdt->bcd", x, x), x[0] @ x[0, 0], torch.cdist(x, x + 1)),
    "complex numbers": spectra,
    "solving": lambda x: (torch.linalg.inv(positive(x)), torch.linalg.solve(positive(x), x), matrix_log(positive(x))),
    "factors": lambda x: torch.linalg.solve_triangular(torch.linalg.cholesky(positive(x)), x, upper=False),
    "large factors": lambda x: torch.linalg.cholesky(positive(x.view(20, 3)), upper=True),
    "eigenvalues": lambda x: (*eigen_root(x), *eigen_root(x[:, :2]), *eigen_root(x[:, :4]), *eigen_root(x[:, :1])),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_onnx_runtime_repeats_torch(name):
    assert_repeated(FUNCTIONS[name])


@pytest.mark.parametrize("samples", [1, 2, 51, 480, 257, 1001, 1031])
def test_fourier_transforms_of_any_length(samples):
    def transforms(x):
        half, whole = torch.fft.rfft(x, 2 * samples, norm="ortho"), torch.fft.fft(x)
        back = torch.fft.irfft(torch.fft.rfft(x) * 2, samples), torch.fft.ifft(whole * whole).real
        return torch.view_as_real(half), torch.view_as_real(whole), *back, torch.fft.rfft(x, dim=1).abs()

    assert_repeated(transforms, (1, 3, samples))


def test_the_logarithm_and_inverse_of_64_channels_of_deficient_rank_in_single_precision():
    x = np.random.default_rng(0).normal(size=(64, 20)) * np.logspace(1, -2, 20)
    covariance = x @ x.T / np.square(x).sum(1).mean() + 0.003 * np.eye(64)
    single = torch.from_numpy(covariance).float()
    np.testing.assert_allclose(matrices.logarithm(single, 65 / 0.003), linalg.logm(covariance), atol=1e-3)
    np.testing.assert_allclose(matrices.inverse(single * 1e-24) * 1e-24, linalg.inv(covariance), atol=1e-3 / 0.003)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: torch.from_numpy(np.sort(x.numpy())), "outside torch"),
        (lambda x: x if x.sum() > 0 else -x, "by the signal's values"),
        (lambda x: x[x > 0], "by the signal's values"),
        (lambda x: torch.linalg.svdvals(x), "svd"),
        (lambda x: torch.linalg.inv(x[..., :5]), "not positive definite"),
    ],
)
def test_what_would_be_frozen_or_wrong_is_refused(function, words):
    with pytest.raises(UntraceableError, match=words):
        traced_graph(function, torch.randn(1, 5, 12), "")
