"""Only like is compared with like, and only what belongs to a config is held against it."""

from dataclasses import replace

import pytest

from autotransfer.candidates.fit import Outcome, run_fit
from autotransfer.candidates.networks.config import Config
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
from tests.search.test_run import TRIALS, Log, counting
from tests.searching import TINY, search_in_process, write_space

SPACE = TINY | {
    "backbone": {"folds": 1, "parameters": {"encoder": ["covariance"]}},
    "tune": {"folds": 1, "parameters": {"censor": ["mmd"], "strength": [0.1, 1]}},
}


def search(folder, **request):
    return search_in_process(TRIALS, folder / "run", space=write_space(folder, SPACE), **request)


def test_a_censor_is_not_compared_with_a_twin_that_was_cut_short(tmp_path):
    summary = search(
        tmp_path, fit=lambda data, one: run_fit(data, one if one.config.censored else replace(one, seconds=1e-9))
    )
    assert summary["statistics"]["censoring"]["verdict"] == "not_compared"
    assert summary["statistics"]["against_baseline"] == {}


@pytest.mark.parametrize(
    ("error", "tried_again"),
    [("OutOfMemoryError: CUDA out of memory", True), ("MemoryError: ", True), ("DivergedError: it diverged", False)],
)
def test_only_a_passing_failure_is_tried_again(tmp_path, error, tried_again):
    first = search(tmp_path, fit=lambda data, one: Outcome(0, error) if one.config.censored else run_fit(data, one))
    keys = []
    second = search(tmp_path, fit=counting(keys))
    assert (failed := first["fits"]["failed"]) > 0
    assert (bool(keys), second["fits"]["failed"]) == (tried_again, 0 if tried_again else failed)


def test_fits_of_an_old_default_are_not_mixed_with_those_of_a_new_one(tmp_path, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        search(tmp_path, fit=counting([], stop_after=4))
    log, keys = Log(), []
    with monkeypatch.context() as patch:
        patch.setattr(Config.model_fields["weight_decay"], "default", 0.5)
        Config.model_rebuild(force=True)
        try:
            summary = search(tmp_path, fit=counting(keys), observer=log)
        finally:
            patch.undo()
            Config.model_rebuild(force=True)
    results = Results(RunFolder(tmp_path / "run").ledger())
    assert summary["fits"]["done"] == 4 + len(keys)
    assert {record.config for records in results.validated.values() for record in records} <= {key[0] for key in keys}
    assert {results.configs[config]["weight_decay"] for config in results.validated} == {0.5}
    assert any("A default has changed" in text for text in log.said)
