from itertools import product

import numpy as np
import pandas as pd
from pytest import approx

from autotransfer.selection.importance import importance

GRID = pd.DataFrame(
    product(["mmd", "coral"], ["a", "b"], range(1, 11), ["x", "y"]), columns=["censor", "mode", "strength", "idle"]
)


def test_shares_are_the_planted_variances_and_strength_is_judged_on_each_censors_scale():
    score = 0.3 * (GRID["censor"] == "mmd") + 0.2 * (GRID["strength"] <= 5) + 0.1 * (GRID["mode"] == "b")
    settings = GRID.assign(strength=GRID["strength"] * np.where(GRID["censor"] == "mmd", 100, 1))
    found = importance(settings, score, "censor").set_index("setting")
    assert found["share"].to_dict() == approx(
        {"censor": 9 / 14, "strength": 4 / 14, "mode": 1 / 14, "idle": 0}, abs=0.01
    )
    assert found["best"].tolist()[:3] == ["mmd", "lower half", "b"]


def test_settings_that_go_together_are_credited_once():
    settings = GRID.assign(rate=(GRID["censor"] == "mmd") * 0.1, copy=GRID["mode"])
    found = importance(settings, 1.0 * (GRID["mode"] == "b"), "censor").set_index("setting")["share"]
    assert "rate" not in found
    assert (found["mode"], found["copy"]) == approx((1, 0))


def test_one_config_a_value_or_equal_scores_say_nothing():
    assert importance(pd.DataFrame({"censor": ["mmd", "coral"]}), pd.Series([0.5, 0.9]), "censor").empty
    assert importance(GRID, pd.Series(0.5, GRID.index), "censor").empty
