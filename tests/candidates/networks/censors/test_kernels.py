import math

import numpy as np
import pytest
import torch
from scipy.optimize import brentq
from scipy.spatial.distance import pdist
from scipy.special import softmax
from scipy.stats import entropy
from sklearn.metrics.pairwise import rbf_kernel

from autotransfer.candidates.networks.censors.kernels import PERPLEXITY_SHARE, rbf_gram


def test_the_median_length_scale_is_the_median_distance():
    z = np.random.default_rng(0).normal(size=(30, 5))
    expected = rbf_kernel(z, gamma=0.5 / np.median(pdist(z)) ** 2)
    np.testing.assert_allclose(rbf_gram(torch.from_numpy(z), "median"), expected)


@pytest.mark.parametrize(("points", "width", "tails"), [(4, 2, 30), (40, 1, 30), (40, 200, 30), (40, 3, 2)])
def test_the_perplexity_kernel_is_equation_33(points, width, tails):
    z = np.random.default_rng(0).standard_t(tails, size=(points, width))
    distances = np.square(z[:, None] - z).sum(2)

    def excess(beta, row):
        return entropy(softmax(-beta * row)) - math.log(PERPLEXITY_SHARE * (points - 1))

    beta = np.array([brentq(excess, 0, 1e4, args=(np.delete(row, i),)) for i, row in enumerate(distances)])
    expected = np.exp(-distances * (beta[:, None] + beta) / 2)
    np.testing.assert_allclose(rbf_gram(torch.from_numpy(z), "perplexity"), expected, atol=0.01)
