"""Every candidate that was fitted on all folds, side by side, and two runs side by side."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from autotransfer.errors import InputError
from autotransfer.selection import rule, statistics
from autotransfer.selection.censoring import LEVEL
from autotransfer.store.results import Results
from autotransfer.wording import counted, listed

KEYS = ("leaderboard", "why_selected", "textbook", "latency")


def leaderboard(results: Results) -> dict[str, Any]:
    """The `KEYS` of summary.json. The winner comes first, and the others in the order of the rule."""
    scores, scorer, selected = results.listed_scores, results.scorer, results.selected
    assert selected is not None
    order = sorted(rule.select(scores, results.quantile)["config"], key=lambda config: config != selected)
    validation, test = (rule.subject_scores(scores, split).loc[order] for split in ("validation", "test"))
    behind = statistics.paired((test - test.loc[selected]).iloc[1:], 0, results.fold_of, scorer.test_weights)
    names, competing = distinct_names(results, order), set(results.candidates["config"])
    rows = [
        {
            "id": config,
            "name": names[config],
            "kind": results.entered[config].kind,
            "censor": _censor(results, config),
            "validation": scorer.describe(validation.loc[config], scorer.weights),
            "test": scorer.describe(test.loc[config]),
            "controlled": scorer.describe(results.controlled(config), scorer.weights) if scorer.controlled else None,
            "difference": behind.get(config),
            "predict_ms": results.latency["predict_ms"].get(config),
            "competes": config in competing,
            "selected": config == selected,
        }
        for config in order
    ]
    return dict(zip(KEYS, (rows, _why(results, rows), _textbook(results, rows), _latency(results, rows)), strict=True))


def _censor(results: Results, config: str) -> str:
    censors = {results.recipes[member].censor for member in results.members(config)} - {rule.NO_CENSOR}
    return ", ".join(sorted(censors)) or rule.NO_CENSOR


def distinct_names(results: Results, configs: Sequence[str]) -> dict[str, str]:
    """Each candidate's name, with the settings that tell it from those of the same name."""
    alike = defaultdict(list)
    for config in configs:
        alike[_plain_name(results, config)].append(config)
    names = {}
    for name, group in alike.items():
        settings = {config: _flat(results.configs[config]) for config in group if config in results.recipes}
        # A user's candidate keeps the name that they gave it.
        settings = {config: own for config, own in settings.items() if results.entered[config].kind != "estimator"}
        keys = _telling_keys(list(settings.values()))
        for config in group:
            own = settings.get(config, {})
            # Stacks of as many members go by the titles that the search gave them.
            start = results.entered[config].name if len(group) > 1 and config not in results.recipes else name
            names[config] = ", ".join([start, *(f"{key} {own[key]}" for key in keys if key in own)])
    counts = Counter(names.values())
    return {config: name if counts[name] == 1 else f"{name} ({config[-8:]})" for config, name in names.items()}


def _plain_name(results: Results, config: str) -> str:
    candidate, content = results.entered[config], results.configs[config]
    if config in results.recipes:
        if not results.recipes[config].censored:
            return candidate.name
        strength = f", λ {content['strength']:.3g}" if "strength" in content else ""
        return f"{candidate.name} + {content['censor']} ({content.get('mode', 'marginal')}{strength})"
    weights = candidate.weights("test")
    voters = [member for member in candidate.members if not weights or weights[member]]
    kinds = Counter(results.entered[member].kind for member in voters)
    name = f"{'stack' if weights else 'average'} of {', '.join(counted(n, kind) for kind, n in kinds.most_common())}"
    censor = _censor(results, config)
    return name if censor == rule.NO_CENSOR else f"{name} + {censor}"


def _flat(content: Mapping[str, Any]) -> dict[str, str]:
    """A recipe's settings as short texts, with its components' options among them."""
    flat: dict[str, str] = {}
    for key, value in content.items():
        if isinstance(value, dict):
            flat |= _flat(value)
        elif value is not None:
            flat[key.replace("_", " ")] = _text(value)
    return flat


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, list):
        return ("/" if any(isinstance(each, list | str) for each in value) else "–").join(map(_text, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _telling_keys(settings: list[dict[str, str]]) -> list[str]:
    """A few keys that tell these settings apart, the most telling first."""

    def distinct(keys: list[str]) -> int:
        return len({tuple(own.get(key) for key in keys) for own in settings})

    keys: list[str] = []
    options = list(dict.fromkeys(key for own in settings for key in own))
    while options and distinct([*keys, best := max(options, key=lambda key: distinct([*keys, key]))]) > distinct(keys):
        keys.append(best)
    return keys


def _why(results: Results, rows: list[dict[str, Any]]) -> str:
    """Why the winner won, and whether the runner-up is really worse."""
    winner, *rivals = (row for row in rows if row["competes"])
    limit = results.search.settings.max_latency
    within = f" within {limit:g} ms a decision" if limit else ""
    if not rivals:
        return f"The winner, {winner['name']}, was the only candidate that competed{within}."
    ranking = rule.select(results.candidates, results.quantile)
    (lower, mean), (next_lower, next_mean) = ranking[["q25", "mean"]].to_numpy()[:2]
    rival, criterion = rivals[0], rule.criterion(results.quantile)
    scores = f"{'controlled ' * results.scorer.controlled}validation scores among {len(rivals) + 1} candidates{within}"
    margin = results.scorer.margin
    if margin and mean - next_mean > margin:
        why = f"has the best mean of {scores}: {mean:.3f}, against {next_mean:.3f} for {rival['name']}"
    elif round(lower - next_lower, rule.DECIMALS):
        scores += f", counting those within {margin:g} of the best mean" if margin else ""
        why = f"has the best {criterion} of {scores}: {lower:.3f}, against {next_lower:.3f} for {rival['name']}"
    else:
        why = f"ties with {rival['name']} for the best {criterion} of {scores} ({lower:.3f}), and "
        ahead = round(mean - next_mean, rule.DECIMALS)
        why += f"has the higher mean ({mean:.3f} against {next_mean:.3f})" if ahead else "for the mean too"
    gap = rival["difference"]
    clear = "which is within the noise" if gap["t_holm"] is None or gap["t_holm"] >= LEVEL else "a clear difference"
    side = "behind" if gap["difference"] > 0 else "ahead of"
    size = round(abs(gap["difference"]), 3)
    tested = f"In test score it is {size:.3f} {side} it, {clear}." if size else "In test score they are level."
    return f"The winner, {winner['name']}, {why}. {tested}"


def _textbook(results: Results, rows: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The leave-out figure of the baseline with the best mean, and how far `estimate` leads it."""
    baselines = {row["id"]: row["name"] for row in rows if row["kind"] == "baseline"}
    if not baselines:
        return None
    scores = results.complete_scores[results.complete_scores["config"].isin(list(baselines))].assign(margin=0.0)
    best, own = rule.select(scores, results.quantile)["config"][0], rule.leave_out(scores, results.quantile)
    lead = _paired(pd.Series(results.estimate["subjects"]) - own, results)
    return {"id": best, "name": baselines[best], **results.scorer.describe(own), "lead": lead}


def _latency(results: Results, rows: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Under `--max-latency`: the winner's time, and the test score that it `cost` against the winner without it."""
    if (limit := results.search.settings.max_latency) is None:
        return None
    scores = results.complete_scores[results.complete_scores["config"].isin({*results.validated, *results.ensembles})]
    best = rule.select(scores, results.quantile)["config"][0]
    free = next(row for row in rows if row["id"] == best)
    return {
        "limit": limit,
        "predict_ms": rows[0]["predict_ms"],
        "cost": free["test"]["mean"] - rows[0]["test"]["mean"],
        "unlimited": {key: free[key] for key in ("id", "name", "predict_ms")},
    }


def _paired(differences: pd.Series, results: Results) -> dict[str, Any]:
    return statistics.paired(differences.to_frame("").T, 0, results.fold_of, results.scorer.test_weights)[""]


def leaderboard_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """leaderboard.csv, from the `leaderboard` of summary.json."""

    def flat(row: Mapping[str, Any]) -> dict[str, Any]:
        gap = row["difference"] or {"difference": 0.0}
        (test_low, test_high), (low, high) = row["test"]["interval"], gap.get("interval") or (None, None)
        return {
            **{key: row[key] for key in ("id", "name", "kind", "censor")},
            **{f"{split}_{key}": row[split][key] for split in ("validation", "test") for key in ("q25", "mean")},
            "test_low": test_low,
            "test_high": test_high,
            **({"controlled_mean": row["controlled"]["mean"]} if row["controlled"] else {}),
            "difference": gap["difference"],
            "difference_low": low,
            "difference_high": high,
            "p_holm": gap.get("t_holm"),
            **{key: row[key] for key in ("predict_ms", "competes", "selected")},
        }

    return pd.DataFrame(map(flat, rows))


def compare_runs(runs: Sequence[tuple[str, Results]]) -> dict[str, Any]:
    """Two named runs' estimates on the people whom both have, and a paired test of the second less the first."""
    (first, a), (second, b) = runs
    if a.task.name != b.task.name:
        raise InputError(f"{first} is a {a.task.name} and {second} a {b.task.name}, so their scores do not compare.")
    scores = [pd.Series(results.estimate["subjects"]) for results in (a, b)]
    shared, alone = scores[0].index.intersection(scores[1].index), scores[0].index.symmetric_difference(scores[1].index)
    if shared.empty:
        raise InputError(
            f"{first} and {second} have no subject in common ({listed(scores[0].index, 3)}; "
            f"{listed(scores[1].index, 3)}). A paired test needs two searches of the same people."
        )
    doubts = {
        f"Only one run has these subjects, who are left out: {listed(alone)}.": len(alone) > 0,
        "The runs have other classes or outputs, so their scores measure other things.": a.task != b.task,
        "Only one run was given --align, which uses each person's unlabelled trials.": (
            a.search.settings.align != b.search.settings.align
        ),
    }
    sides: dict[str, dict[str, Any]] = {}
    for side, (folder, results), own in zip("ab", runs, scores, strict=True):
        assert results.selected
        name = _plain_name(results, results.selected)
        sides[side] = {"folder": folder, "id": results.selected, "name": name}
        sides[side] |= {"estimate": results.scorer.describe(own[shared], optimism=results.estimate["optimism"])}
    gains = scores[1][shared] - scores[0][shared]
    test = _paired(gains, a)
    p = test["t_p"]
    verdict = "too_few_subjects" if p is None else "no_difference"
    if p is not None and p < LEVEL:
        verdict = "b_better" if test["difference"] > 0 else "a_better"
    return sides | {
        "subjects": len(shared),
        **{key: test[key] for key in ("difference", "interval", "effect_size", "t_p", "wilcoxon_p")},
        "better": int((gains > 1e-9).sum()),
        "worse": int((gains < -1e-9).sum()),
        "verdict": verdict,
        "warnings": [text for text, applies in doubts.items() if applies],
    }
