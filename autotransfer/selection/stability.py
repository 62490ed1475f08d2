"""How much the selection owes to the particular subjects."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from autotransfer.selection.rule import DECIMALS, QUARTILE

DRAWS = 1000
BATCH = 100


def win_shares(table: pd.DataFrame, preferred: Collection[str] = (), quantile: float = QUARTILE) -> pd.Series:
    """How often each row of a complete configs × subjects table wins when subjects are drawn with replacement."""
    draws = np.random.default_rng(0).integers(table.shape[1], size=(DRAWS // BATCH, BATCH, table.shape[1]))
    won = np.concatenate([winners(table, batch, preferred, quantile) for batch in draws])
    return pd.Series(np.bincount(won, minlength=len(table)) / DRAWS, table.index)


def winners(table: pd.DataFrame, draws: np.ndarray, preferred: Collection[str], quantile: float) -> np.ndarray:
    """The row that `selection.rank` puts first, for all draws (draws, subjects) of column numbers at once."""
    values = table.to_numpy(dtype=float)[:, draws]
    lower, mean = np.quantile(values, quantile, axis=2).T, values.mean(axis=2).T
    others = np.broadcast_to(~table.index.isin(preferred), mean.shape)
    return np.lexsort((others, -mean.round(DECIMALS), -lower.round(DECIMALS)))[:, 0]
