import pytest

from autotransfer.errors import InputError
from autotransfer.execution.capacity import gpu_share, places

MIXED = [{"GPU": 4.0}, {"CPU": 8.0}, {"CPU": 16.0, "GPU": 2.0}, {"CPU": 3.0, "GPU": 1.0}]


@pytest.mark.parametrize(("share", "fits"), [(0, 27), (1, 3), (0.4, 4 + 2), (0.25, 8 + 3), (0.1, 16 + 3), (1 / 3, 9)])
def test_a_fit_needs_a_cpu_and_its_share_of_one_gpu_on_one_node(share, fits):
    assert places(MIXED, share) == fits


def test_gpus_are_shared_when_present_unless_the_user_says_otherwise():
    assert [gpu_share(MIXED, asked) for asked in (None, 0, 0.5)] == [0.25, 0, 0.5]
    assert gpu_share(MIXED[:2], None) == 0


@pytest.mark.parametrize(
    ("nodes", "asked", "cause"),
    [
        (MIXED[:2], 0.5, "no node with a GPU"),
        (MIXED[:1], None, "offers a CPU"),
        (MIXED, 2, "one GPU or a share"),
        (MIXED, float("nan"), "one GPU or a share"),
    ],
)
def test_a_request_that_can_never_be_met_is_refused(nodes, asked, cause):
    with pytest.raises(InputError, match=cause):
        gpu_share(nodes, asked)
