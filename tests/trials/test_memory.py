"""The budget comes from `--memory`, the control groups or the machine."""

import pytest

from autotransfer.errors import InputError
from autotransfer.trials import memory


@pytest.mark.parametrize(
    ("text", "size"), [("3GB", 3e9), ("1.5 gb", 1.5e9), ("512MiB", 2**29), ("32G", 2**35), (2e9, 2e9), (10**9, 1e9)]
)
def test_sizes(text, size):
    assert memory.parse_size(text) == size


@pytest.mark.parametrize("text", ["3", "lots", "-1GB", "", "3GBs", float("nan")])
def test_what_is_no_size_is_refused(text):
    with pytest.raises(InputError, match="such as 3GB"):
        memory.parse_size(text)


def test_the_budget_holds_only_inside_the_block():
    with memory.memory_limited("123MB"), memory.memory_limited(None):
        assert memory.memory_budget() == 123e6
    assert memory.memory_budget() == memory.machine_memory()


def test_the_limit_of_a_group_further_up_counts(tmp_path, monkeypatch):
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "job" / "memory.max").write_text("5000000\n")
    (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    assert memory.machine_memory.__wrapped__() == 5_000_000
