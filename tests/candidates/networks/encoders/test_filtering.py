import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn.functional import conv1d

from autotransfer.candidates.networks.encoders.filtering import filter_in_time


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@given(st.integers(1, 200), st.integers(1, 200), st.sampled_from([1, 9]), st.booleans())
def test_output_and_gradients_equal_conv1d(samples, taps, trials, trials_together):
    torch.manual_seed(0)
    x = torch.randn(trials, 2, samples, dtype=torch.float64, requires_grad=True)
    kernels = torch.randn(2, taps, dtype=torch.float64, requires_grad=True)
    turned, direction = x.permute(1, 2, 0), torch.randn_like(x)
    ours = filter_in_time(turned.contiguous() if trials_together else turned, kernels).permute(2, 0, 1)
    theirs = conv1d(x, kernels[:, None], padding="same", groups=2)
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad((y * direction).sum(), [x, kernels]) for y in (ours, theirs)))
