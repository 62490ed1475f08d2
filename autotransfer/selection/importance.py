"""Which settings moved the score, from the configs that a stage tried."""

import pandas as pd

LEVELS = 3


def importance(settings: pd.DataFrame, score: pd.Series, family: str) -> pd.DataFrame:
    """Each setting's `share` of the score's variance, and its `best` value.

    settings: configs × settings, NaN where a config lacks one. The strongest setting's effect is taken out before the
    next is judged, so that two which go together do not both get the credit. All but `family` (the encoder, the censor)
    are judged within each family, as their values and scales depend on it.
    """
    total = ((score - score.mean()) ** 2).sum()
    rows, waiting = [], list(settings) if total else []
    while found := {name: each for name in waiting if (each := _effect(settings, name, family, score, total))}:
        name = max(found, key=lambda name: found[name][0])
        share, best, effect = found[name]
        rows.append((name, share, f"{best:g}" if isinstance(best, float) else str(best)))
        score = score.sub(effect, fill_value=0) if share else score
        waiting.remove(name)
    table = pd.DataFrame(rows, columns=["setting", "share", "best"])
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)


def _effect(
    settings: pd.DataFrame, name: str, family: str, score: pd.Series, total: float
) -> tuple[float, object, pd.Series] | None:
    """The share is ω², which takes off what so many groups would explain by chance. None if too few configs differ."""
    values = settings[name].dropna()
    families = pd.Series(0, values.index) if name == family else settings[family][values.index]
    values = values[values.groupby(families).transform("nunique") > 1]
    if values.nunique() > LEVELS and pd.api.types.is_numeric_dtype(values):
        upper = values > values.groupby(families).transform("median")
        values = upper.map({True: "upper half", False: "lower half"})
    residual = score[values.index] - score[values.index].groupby(families).transform("mean")
    groups = residual.groupby(values)
    freedom = len(values) - families[values.index].nunique() - (groups.ngroups - 1)
    if groups.ngroups < 2 or freedom < 1:
        return None
    effect = groups.transform("mean")
    noise = ((residual - effect) ** 2).sum() / freedom
    return (
        max(0.0, ((effect**2).sum() - (groups.ngroups - 1) * noise) / (total + noise)),
        groups.mean().idxmax(),
        effect,
    )
