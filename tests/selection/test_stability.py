from itertools import product

import pandas as pd
from pytest import approx

from autotransfer.selection.rule import rank
from autotransfer.selection.stability import win_shares


def test_win_shares_match_the_rule_run_on_every_possible_resample():
    rows = {"steady": [0.6, 0.6, 0.6], "wild": [0.4, 0.9, 0.7], "plain": [0.6, 0.6, 0.6], "poor": [0.1, 0.2, 0.3]}
    table = pd.DataFrame(rows).T
    won = [rank(table.iloc[:, list(draw)], {"plain"})["config"][0] for draw in product(range(3), repeat=3)]
    assert set(won) == {"wild", "plain"}
    assert win_shares(table, {"plain"}).to_dict() == approx({name: won.count(name) / 27 for name in rows}, abs=0.04)
