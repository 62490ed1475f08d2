import json
from pathlib import Path

import pandas as pd
import pytest

from autotransfer import Dependence, InputError, register_censor
from tests.cli.test_search import TRIALS, autotransfer
from tests.searching import write_npz, write_space

PLUGIN = Path(__file__).parents[1] / "docs/examples/plugin.py"


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(InputError, match="built-in"):
        register_censor("mmd")(type("Mine", (Dependence,), {"__module__": __name__}))


@pytest.mark.slow
def test_a_censor_and_an_encoder_from_one_outside_file_are_searched_on_ray_workers(tmp_path):
    data = write_npz(tmp_path / "data.npz", TRIALS)
    tune = {"sampler": "random", "trials": 9, "parameters": {"censor": "all"}}
    space = write_space(tmp_path, {"folds": 3, "fixed": {"encoder": "log_variance", "epochs": 2}, "tune": tune})
    result = autotransfer("--plugin", PLUGIN, "search", data, "--out", "run", "--space", space, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "run/summary.json").read_text())["fits"]["failed"] == 0
    assert "mean_shift" in set(pd.read_csv(tmp_path / "run/scores.csv").query("stage == 'validate'").method)
    predicted = autotransfer("--plugin", PLUGIN, "predict", "run", data, cwd=tmp_path)
    assert len(predicted.stdout.splitlines()) == 1 + len(TRIALS)
    without = autotransfer("predict", "run", data, cwd=tmp_path)
    assert without.returncode == 2 and "--plugin" in without.stderr
