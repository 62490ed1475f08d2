import torch
from scipy.stats import kstest

from autotransfer.encoders.noise import Noise


def test_windows_are_standard_normal_and_unrelated_to_one_another():
    torch.manual_seed(0)
    noise = Noise()
    assert noise.like(torch.empty(2)).shape == (2,)
    windows = torch.stack([noise.like(torch.empty(400, 500)).flatten() for _ in range(5)])
    assert kstest(windows[0], "norm").pvalue > 0.01
    torch.testing.assert_close(windows.corrcoef(), torch.eye(5), atol=0.01, rtol=0)
