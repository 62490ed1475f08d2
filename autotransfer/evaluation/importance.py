"""Which settings moved the score, from the configs that a stage tried."""

import pandas as pd

LEVELS = 3


def importance(settings: pd.DataFrame, score: pd.Series, family: str) -> pd.DataFrame:
    """Each setting's `share` of the score's variance, and its `best` value; largest share first.

    settings: configs × settings, NaN where a config lacks one. The other settings are judged within each `family` (the
    encoder, the censor), as their values and scales go with it. The share is ω², which takes off what so many groups
    would explain by chance.
    """
    total = ((score - score.mean()) ** 2).sum()
    rows = []
    for name in settings if total else ():
        values = settings[name].dropna()
        families = pd.Series(0, values.index) if name == family else settings[family][values.index]
        values = values[values.groupby(families).transform("nunique") > 1]
        if values.nunique() > LEVELS and pd.api.types.is_numeric_dtype(values):
            values = (values.groupby(families).rank(pct=True) > 0.5).map({True: "upper half", False: "lower half"})
        residual = score[values.index] - score[values.index].groupby(families).transform("mean")
        groups = residual.groupby(values)
        freedom = len(values) - families[values.index].nunique() - (groups.ngroups - 1)
        if groups.ngroups > 1 and freedom > 0:
            between = (groups.transform("mean") ** 2).sum()
            noise = ((residual**2).sum() - between) / freedom
            share = max(0.0, (between - (groups.ngroups - 1) * noise) / (total + noise))
            best = groups.mean().idxmax()
            rows.append((name, share, f"{best:g}" if isinstance(best, float) else str(best)))
    table = pd.DataFrame(rows, columns=["setting", "share", "best"])
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)
