import subprocess
import sys
from copy import deepcopy

import pytest
import torch
from torch import nn

from autotransfer.adamw import AdamW


def test_weights_equal_torchs_also_when_the_rate_changes_and_a_layer_rests():
    torch.manual_seed(0)
    ours = nn.Sequential(nn.Linear(4, 4), nn.Linear(4, 2))
    theirs = deepcopy(ours)
    optimizer = AdamW(ours.parameters(), 0.1, 0.3, (0.5, 0.99))
    reference = torch.optim.AdamW(theirs.parameters(), 0.1, (0.5, 0.99), weight_decay=0.3)
    for step, x in enumerate(torch.randn(6, 5, 4), start=1):
        optimizer.param_groups[0]["lr"] = reference.param_groups[0]["lr"] = 0.1 / step
        for network in (ours, theirs):
            network[step % 2 :](x).square().sum().backward()
        optimizer.step()
        reference.step()
        reference.zero_grad()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


@pytest.mark.slow
def test_a_step_does_not_import_the_compiler():
    script = (
        "import sys, torch; from autotransfer.adamw import AdamW\n"
        "w = torch.ones(2, requires_grad=True); w.sum().backward(); AdamW([w], 0.1, 0).step()\n"
        "assert w[0] < 1 and 'torch._dynamo' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
