"""Whether censoring helped: each censored config against its twin, the same config without the censor.

The twin keeps the backbone's and an ensemble's merits out of the comparison. Leaving a subject out of the selection
would not make one test enough: it removes the winner's bias on average, but a config that is lucky on most subjects is
still chosen for each of them. So every pair is tested, and the correction counts every censored config that was tried.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from autotransfer.selection import rule
from autotransfer.selection.statistics import paired

LEVEL = 0.05


def judge_censoring(
    scores: pd.DataFrame,
    twins: Mapping[str, str],
    tried: int,
    quantile: float = rule.QUARTILE,
    fold_of: Mapping[str, int] | None = None,
) -> dict[str, Any]:
    """Test every pair in the score table. `config` in the result names the pair that the verdict speaks of.

    `fold_of` gives the fold that tested each subject. Without it, the table's own `fold` column does.
    """
    if fold_of is None and {"fold", "split"} <= set(scores):
        fold_of = scores[scores["split"] == "test"].groupby("subject")["fold"].first().to_dict()
    test = rule.subject_scores(scores, "test")
    censored = [config for config in test.index if twins.get(config) in test.index]
    if not censored:
        return {"verdict": "not_compared" if tried else "not_tried", "config": None, "tried": tried, "pairs": {}}
    ranked = rule.select(scores[scores["config"].isin(censored)], quantile)["config"].tolist()
    differences = test.loc[ranked] - test.loc[[twins[config] for config in ranked]].to_numpy()
    compared = paired(differences, tried, fold_of, rule.subject_weights(scores, "test"))
    pairs = {config: {"twin": twins[config], **row} for config, row in compared.items()}

    config, verdict = ranked[0], "too_few_subjects"
    if pairs[config]["t_holm"] is not None:
        clear = [name for name in ranked if pairs[name]["t_holm"] < LEVEL]
        if gains := [name for name in clear if pairs[name]["difference"] > 0]:
            config, verdict = gains[0], "helped"
        else:
            # Some strength always does harm. It counts only if the best censored config does.
            verdict = "hurt" if config in clear else "no_difference"
    return {"verdict": verdict, "config": config, "tried": tried, "pairs": pairs}
