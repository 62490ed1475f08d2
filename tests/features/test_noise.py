import torch
from scipy.stats import kstest

from autotransfer.features.noise import Noise


def test_windows_are_standard_normal_and_unrelated_to_one_another():
    torch.manual_seed(0)
    noise = Noise()
    assert noise.like(torch.empty(2)).shape == (2,)
    windows = torch.stack([noise.like(torch.empty(400, 500)).flatten() for _ in range(5)])
    assert kstest(windows[0], "norm").pvalue > 0.01
    torch.testing.assert_close(windows.corrcoef(), torch.eye(5), atol=0.01, rtol=0)


def test_the_draw_follows_its_network_and_is_not_saved():
    network = torch.nn.Sequential(Noise())
    network[0].like(torch.empty(3))
    assert network.double()[0].like(torch.empty(3)).dtype == torch.float64
    assert not network.state_dict()
