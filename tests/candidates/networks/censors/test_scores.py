import pytest
import torch

from autotransfer.candidates.networks.censors.kernels import precision, squared_distances
from autotransfer.candidates.networks.censors.mige import CURL_FREE, ESTIMATORS

GAMMA = 0.01


def normal(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(0), dtype=torch.float64)


def estimate(name, x, gamma=GAMMA, length_scale="median"):
    beta = precision(squared_distances(x), length_scale)
    beta = beta.mean() if name in CURL_FREE or not beta.ndim else beta[None]
    return ESTIMATORS[name](x[None], x.new_ones(1, len(x)), beta, gamma)[0]


def relative_error(found, true):
    return (found - true).norm() / true.norm()


# Stein's identity holds only roughly for a kernel whose length scale changes from point to point.
@pytest.mark.parametrize(("length_scale", "tolerance"), [("median", 0.3), ("perplexity", 0.45)])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_score_of_a_gaussian(name, length_scale, tolerance):
    mixing, centre = torch.tensor([[1.0, 0.5], [0.0, 0.8]]).double(), torch.tensor([3.0, -1.0])
    x = normal(400, 2) @ mixing + centre
    true = -(x - centre) @ (mixing.T @ mixing).inverse()
    assert relative_error(estimate(name, x, length_scale=length_scale), true) < tolerance


@pytest.mark.parametrize("name", ESTIMATORS)
def test_score_of_a_mixture(name):
    centres = torch.tensor([[-2.5, 0.0], [2.5, 0.0]]).double()
    x = normal(400, 2) + centres[torch.arange(400) % 2]
    true = (-0.5 * torch.cdist(x, centres).square()).softmax(1) @ centres - x
    one_gaussian = -(x - x.mean(0)) @ x.T.cov().inverse()
    assert relative_error(estimate(name, x, gamma=0.001), true) < 0.4 < 0.6 < relative_error(one_gaussian, true)


def explicit_system(x, curl_free):
    """K / n and ζ over all points and coordinates, with every derivative taken by autograd."""
    points, width = x.shape
    beta = precision(squared_distances(x), "median")

    def gaussian(a, b):
        return (-beta * (a - b).square().sum()).exp()

    def kernel(a, b):
        if curl_free:
            return -torch.func.jacrev(torch.func.grad(gaussian))(a, b) / (2 * beta)
        return gaussian(a, b) * torch.eye(width, dtype=x.dtype)

    def on_pairs(function):
        return torch.vmap(torch.vmap(function, (None, 0)), (0, None))(x, x)

    gram = on_pairs(kernel).transpose(1, 2).reshape(points * width, -1) / points
    return gram, on_pairs(torch.func.jacrev(kernel, 1)).diagonal(dim1=3, dim2=4).sum(3).mean(1).flatten()


@pytest.mark.parametrize("shape", [(12, 3), (4, 9)])
@pytest.mark.parametrize("name", ["stein", "tikhonov"])
def test_ridge_estimators_solve_their_system(name, shape):
    x = normal(*shape)
    gram, zeta = explicit_system(x, name in CURL_FREE)
    solved = -torch.linalg.solve(gram + GAMMA * torch.eye(len(gram)), zeta)
    assert relative_error(estimate(name, x).flatten(), solved) < 0.01


@pytest.mark.parametrize("shape", [(12, 3), (4, 9)])
def test_nu_method_follows_the_general_recurrence(shape):
    x, nu = normal(*shape), 1
    gram, zeta = explicit_system(x, curl_free=True)
    score = previous = torch.zeros_like(zeta)
    for t in range(1, 12):
        u = (t - 1) * (2 * t - 3) * (2 * t + 2 * nu - 1)
        u /= (t + 2 * nu - 1) * (2 * t + 4 * nu - 1) * (2 * t + 2 * nu - 3)
        w = 4 * (2 * t + 2 * nu - 1) * (t + nu - 1) / ((t + 2 * nu - 1) * (2 * t + 4 * nu - 1))
        previous, score = score, score + u * (score - previous) - w * (gram @ score + zeta)
    torch.testing.assert_close(estimate("nu_method", x).flatten(), score)


def test_ssge_is_the_series_in_nystrom_eigenfunctions():
    x = normal(12, 3)
    beta = precision(squared_distances(x), "median")
    values, vectors = torch.linalg.eigh((-beta * torch.cdist(x, x).square()).exp())
    kept = values / len(x) > GAMMA
    assert 1 < kept.sum() < len(x)
    series = torch.zeros_like(x)
    for value, vector in zip(values[kept], vectors.T[kept], strict=True):
        at = x.clone().requires_grad_()
        eigenfunction = len(x) ** 0.5 / value * (-beta * (at[:, None] - x).square().sum(2)).exp() @ vector
        series -= eigenfunction.detach()[:, None] * torch.autograd.grad(eigenfunction.sum(), at)[0].mean(0)
    torch.testing.assert_close(estimate("ssge", x), series)


@pytest.mark.parametrize("name", ["ssge", "stein"])
def test_an_indefinite_kernel_is_survived(name):
    x = torch.tensor([[-1.0], [0.0], [1.0]]).double()
    own = torch.tensor([0.2, 0.0, 0.2]).double()
    beta = (own[:, None] + own) / 2
    lowest = torch.linalg.eigvalsh((-beta * squared_distances(x)).exp() / 3)[0].item()
    assert lowest < -0.01
    # At this γ, K / n + γ is singular.
    assert ESTIMATORS[name](x[None], x.new_ones(1, 3), beta[None], -lowest).abs().max() < 10
