"""The search itself: the leaderboard, what censoring did, which settings mattered, and the training."""

from collections.abc import Iterator
from functools import lru_cache

import yaml

from autotransfer.analysis.comparisons import Comparisons
from autotransfer.report import sentences, words
from autotransfer.report.blocks import Block, Folded, Table, grid, lead, note
from autotransfer.report.figures import base, fits, latents, selection, subjects
from autotransfer.report.figures.data_shares import data_shares
from autotransfer.report.figures.policies import policies
from autotransfer.report.figures.settings import settings, sweeps
from autotransfer.report.words import MEASURES, NOTHING, Summary, number, p_value, signed
from autotransfer.selection.rule import DRAWS, criterion
from autotransfer.selection.statistics import FEWEST
from autotransfer.store.results import Results
from autotransfer.wording import counted

PAIRED = ["difference", "95% interval", "Cohen's d", "t-test p", "t, corrected", "Wilcoxon p", "Wilcoxon, corrected"]

comparisons = lru_cache(maxsize=1)(Comparisons)


def leaderboard(results: Results, summary: Summary) -> Iterator[Block]:
    rule, board, selected = summary["selection"], summary["leaderboard"], summary["selected"]
    if textbook := summary["textbook"]:
        gap = textbook["lead"]
        doubt = f" (95% interval {words.span(gap['interval'], '+z.3f')})" if gap["interval"] else ""
        yield lead(
            f"The best textbook baseline, {textbook['name']}, gives {number(textbook['mean'])}. Against that, the "
            f"search scores {signed(gap['difference'])}{doubt}."
        )
    yield selection.leaderboard(summary)
    yield note(
        "Marks with whiskers are test means and their 95% intervals. The highest "
        f"{criterion(rule['quantile'])} of the subjects' validation {MEASURES[rule['measure']]} wins"
        f"{words.within_margin(rule)}.",
        f"Those scores are controlled for {', '.join(summary['nuisance'])}." if rule["controlled"] else None,
        f"They are a blend, {rule['corrupted_weight']:.0%} from corrupted trials."
        if rule["corrupted_weight"]
        else None,
        "The zero-shot figure scores each subject by the candidate that was chosen without them, so it can differ from "
        "the winner's test mean. Earlier stages saw every subject, so it is slightly optimistic"
        + ("." if summary["holdout"] else ": --holdout gives a clean one."),
    )
    wins = {row["config"]: row["wins"] for row in rule["ranking"]}
    rows = [
        [
            f"{rank}. {row['name']}",
            row["kind"],
            *(number(row["validation"][key]) for key in ("q25", "mean")),
            number(row["test"]["mean"]),
            number((row["controlled"] or {}).get("mean")),
            signed((row["difference"] or {}).get("difference")),
            p_value((row["difference"] or {}).get("t_holm")),
            number(row["predict_ms"], ".3g"),
            number(wins.get(row["id"]), ".0%"),
        ]
        for rank, row in enumerate(board, 1)
    ]
    columns = ["candidate", "kind", "validation quartile", "validation mean", "test mean", "controlled"]
    yield Table("Every candidate", [*columns, "against the winner", "p", "ms a decision", "wins"], rows, ("kind",))
    yield note(
        f"The rule was run again on {DRAWS:,} resamples of the subjects: where its wins are spread out, the candidates "
        "are about equally good.",
        "A dash there marks one that did not compete." if len(wins) < len(board) else None,
    )
    if weights := results.entered[selected["id"]].weights("test"):
        uses, names = (weights, results.entered[selected["id"]].weights("adapted") or weights), words.names(summary)
        rows = [
            [
                names.get(member, results.entered[member].name),
                *(f"{use[member] / (sum(use.values()) or 1):.0%}" for use in uses),
            ]
            for member in weights
            if any(use[member] for use in uses)
        ]
        yield Table("The members of the chosen stack", ["member", "share of the weight", "share once adapted"], rows)
    yield Folded("The chosen candidate in full", yaml.safe_dump(selected, sort_keys=False, allow_unicode=True))


def censoring(results: Results, summary: Summary) -> Iterator[Block]:
    if not (verdict := sentences.censoring(summary)):
        return
    compared, colours, names = comparisons(results), _colours(results), words.names(summary)
    found, tried = summary["statistics"], summary["statistics"]["censoring"]["tried"]
    yield lead(verdict)
    if pairs := found["censoring"]["pairs"]:
        rows = [[names.get(config, config), *_paired(pair)] for config, pair in pairs.items()]
        yield Table("Each censored candidate against its twin", ["candidate", *PAIRED], rows)
    if found["against_baseline"]:
        rows = [[base.method_label(method), *_paired(pair)] for method, pair in found["against_baseline"].items()]
        yield Table("Each method against the search without censoring", ["method", *PAIRED], rows)
    if found["subjects"] < FEWEST:
        yield note(f"With {found['subjects']} subjects there are too few to test, which needs {FEWEST}.")
    elif pairs or found["against_baseline"]:
        yield note(
            f"Subjects of one fold share a model, so the paired, two-sided tests take the fold as the unit (n = "
            f"{found['folds']}). Holm's correction counts all {counted(tried, 'censored config')} tried. Folds share "
            "training data, so the tests are approximate. The verdict rests on the twins' corrected t-tests.",
            "A method's difference includes what another backbone or a stack gave." * bool(found["against_baseline"]),
        )
    yield from _between_censors(found["between_censors"])
    ratio = subjects.generalisation(compared, colours) if words.has_classes(summary) else None
    methods = subjects.by_method(summary, colours) if found["against_baseline"] else None
    if ratio or methods:
        yield grid(methods, ratio)
        yield note(
            "A dot is a subject and a box spans the quartiles.",
            "Each method's row is the figure had it competed alone." * bool(methods),
            "The ratio is a subject's test score over the same fit's training score, for one config with and "
            "without each censor." * bool(ratio),
        )
    if figures := sweeps(compared, colours):
        yield grid(*figures, small=True)
        yield note(
            "A point is a config: its mean test score, less its twin's on the same folds.",
            f"They come from the first folds of the search's {found['folds']}, so single points are noisy."
            if compared.sweep_stage == "tune"
            else "They come from the validate stage, on every fold.",
        )
    if pair := _contrasted(results, summary):
        told = note(
            "The probe is a fresh linear classifier that names the training subject from the latent (in complementary "
            "mode, from its censored half). Further left, less of the subject remains. A line joins a network "
            "to its twin."
        )
        yield grid(latents.probe(compared, _networks(results), colours, words.measure(summary)), told)
        yield grid(*latents.planes(results, pair))
        yield note(
            f"Training trials of the first fold, in the latents of {' and of '.join(names[own] for own in pair)}."
        )


def what_mattered(results: Results, summary: Summary) -> Iterator[Block]:
    if figures := settings(comparisons(results)):
        yield grid(*figures)
        yield note(
            "The share of the variance in mean validation score that each setting explains (ω²), on the folds that "
            "every config ran on. Options are judged within one encoder or censor, and “best” is the value whose "
            "configs have the highest mean. With few configs this is a rough guide."
        )


def training(results: Results, summary: Summary) -> Iterator[Block]:
    shown = dict.fromkeys([*results.members(summary["selected"]["id"]), *_contrasted(results, summary)])
    learnt = [config for config in shown if config in results.complete and results.complete[config][0].curves]
    for figures, told in (
        (fits.learning_curves(results, learnt, _colours(results)), "The networks' losses, as means over the folds."),
        (
            data_shares(results, words.measure(summary)),
            "Mean test scores of configs that differ only in how much of the training data they had, on the folds and "
            "seeds that all of them ran on.",
        ),
        (
            policies(comparisons(results)),
            "What the augmentation policies learnt. A point is the mean over the fits, and its line their range. A "
            "share near 0 in every fit says that the augmentation harms the class; a wide range says little.",
        ),
    ):
        if figures:
            yield grid(*figures)
            yield note(told)


def _colours(results: Results) -> dict[str, str]:
    return base.method_colours(map(results.method, results.configs))


def _networks(results: Results) -> list[str]:
    """Those that were probed on every fold, best first."""
    singles = comparisons(results).singles
    probed = [config for config in singles if all("probe" in record.metrics for record in results.complete[config])]
    return [config for config in probed if results.complete[config][0].curves]


def _contrasted(results: Results, summary: Summary) -> list[str]:
    """A twin and its censored network: the one that the verdict speaks of, if that is a network."""
    found, networks, twins = summary["statistics"]["censoring"], _networks(results), comparisons(results).twins
    pairs = [name for name in found["pairs"] if name in networks and twins[name] in networks]
    judged = found["config"]["id"] if pairs and found["config"]["id"] in pairs else next(iter(pairs), None)
    return [twins[judged], judged] if judged else []


def _paired(row: Summary) -> list[str]:
    tests = [p_value(row[key]) for key in ("t_p", "t_holm", "wilcoxon_p", "wilcoxon_holm")]
    return [signed(row["difference"]), words.span(row["interval"], "+z.3f"), number(row["effect_size"], "+.2f"), *tests]


def _between_censors(found: Summary) -> Iterator[Block]:
    if found["reference"] not in found["peak"] or len(found["peak"]) < 2:
        return

    def tested(key: str, method: str, value: str) -> list[str]:
        own = found[key].get(method)
        return [number(own[value]), p_value(own["holm"])] if own else [NOTHING] * 2

    rows = [
        [name, *tested("peak", name, "mean"), *tested("ratio", name, "mean"), *tested("spread", name, "deviation")]
        for name in found["peak"]
    ]
    columns = ["censor", "peak score", "its Welch p", "test / training", "its Welch p", "spread", "its Levene p"]
    yield Table(f"Each censor against the {found['reference']} one", columns, rows)
    yield note(
        "Peak and ratio pool each mode's best candidate. Spread is the standard deviation of the gains in the sweeps. "
        f"A test needs {FEWEST} values a side, and each column has Holm's correction."
    )
