"""Learn a speller's sets and when to stop, and measure its choices against repetitions."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from autotransfer.analysis.decisions.answers import Answers
from autotransfer.errors import InputError
from autotransfer.models.decisions.choices import Choices, in_order, log_odds, name_of, selections
from autotransfer.models.decisions.runs import has_onsets
from autotransfer.wording import counted, listed

ERROR_RATES = (0.2, 0.1, 0.05, 0.01)
LEAST = 1 - np.array([0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01, 5e-3, 2e-3, 1e-3, 1e-4, 1e-5])
# Scores have heavier tails than normal ones, so beyond this separation two stray flashes would make a choice sure.
SEPARATIONS = (0.05, 1.75)
MOST_STIMULI, MOST_SETS, MOST_FLASHES = 1000, 5000, 200_000


class Selection(NamedTuple):
    rows: np.ndarray
    shown: list[str]
    targets: tuple[str, ...]


class Speller(NamedTuple):
    """The selections that can be learnt from, the class of their targets, and what was left out."""

    selections: list[Selection]
    target: int
    warnings: list[str]


def read_speller(table: pd.DataFrame, label: np.ndarray, classes: list[Any], item: str, choice: str) -> Speller:
    """Raise `InputError` unless the columns describe selections, in each of which some stimuli are the targets."""
    shown, groups = selections(table, item, choice)
    if len(classes) != 2:
        raise InputError(
            f"--item and --choice need two classes, the attended flashes and the others. The data have "
            f"{len(classes)}: {listed(classes)}. Join them with --events."
        )
    stimuli = len(set(shown[np.concatenate(groups)]))
    if not 2 <= stimuli <= MOST_STIMULI:
        raise InputError(f"--item {item} has {counted(stimuli, 'value')}, and a choice is among 2 to {MOST_STIMULI}.")
    named = [index for index, name in enumerate(classes) if str(name).lower() == "target"]
    target = named[0] if named else int(np.bincount(label, minlength=2)[1] <= len(label) / 2)
    usable = []
    lacking: list[str] = []
    mixed: list[str] = []
    for rows in groups:
        hit = label[rows] == target
        targets, others = set(shown[rows][hit]), set(shown[rows][~hit])
        if targets and others and not targets & others:
            usable.append(Selection(rows, shown[rows].tolist(), tuple(in_order(targets))))
        else:
            where = table.iloc[rows[0]]
            (mixed if targets else lacking).append(f"{where[choice]} of {where.get('subject', 'the data')}")
    faults = [
        f"{counted(len(names), 'choice')} {fault} ({listed(names, 3)})"
        for names, fault in (
            (lacking, f"without a target, a trial of the class '{classes[target]}'"),
            (mixed, "in which one stimulus has both classes, or all are targets"),
        )
        if names
    ]
    if len(usable) <= len(groups) / 2:
        raise InputError(
            f"Of {len(groups)} choices in --choice {choice}, there are {' and '.join(faults)}. Name the column that "
            "tells the selections apart as --choice, and the one that names the stimulus as --item."
        )
    sizes = Counter(len(one.targets) for one in usable)
    if max(sizes.values()) < len(usable) / 2:
        raise InputError(
            f"The choices in --choice {choice} have from {min(sizes)} to {max(sizes)} target stimuli each, where a "
            "speller has one, or a row and a column. Check that --item and --choice are not swapped."
        )
    return Speller(usable, target, [f"The figures of choices leave out {fault}." for fault in faults])


def learn_choices(answers: Answers, item: str, choice: str) -> tuple[Choices, dict[str, Any]]:
    """The choices to save, and the summary's `choices`, `stopping` and `warnings`."""
    speller = read_speller(answers.table, answers.label, answers.classes, item, choice)
    kept = answers.at_most(MOST_FLASHES)
    made = [one for one in speller.selections if kept[one.rows[0]]]
    who = answers.subject[[one.rows[0] for one in made]]
    flash_seconds, pause = _timing(answers.table, speller.selections)
    stimuli = in_order(name for one in speller.selections for name in one.shown)
    odds = log_odds(answers.probabilities, speller.target)

    def learnt(people: np.ndarray) -> Choices:
        people = people if people[who].any() else ~people
        sets = target_sets([one.targets for one in speller.selections if people[answers.subject[one.rows[0]]]], stimuli)
        rows = people[answers.subject]
        spread = _spread(odds[rows], answers.label[rows] == speller.target, answers.subject[rows])
        return Choices(item, choice, speller.target, stimuli, sets, *spread, risks=[], pause=pause)

    most = math.ceil(np.quantile([len(one.shown) / len(set(one.shown)) for one in made], 0.9, method="higher"))
    right, used = np.zeros((2, len(made), most))
    stopped, stopped_right, stopped_used = np.zeros((3, len(made), len(LEAST) + 1))
    for part in answers.parts():
        choices = learnt(~part)
        scores = choices.scores(answers.probabilities)
        for index in np.flatnonzero(part[who]):
            right[index], used[index], *stops = _followed(choices, scores, made[index], most)
            stopped[index], stopped_right[index], stopped_used[index] = stops

    def with_risks(choices: Choices, people: np.ndarray) -> Choices:
        own = people[who]
        return replace(choices, risks=_risks(stopped[own], (stopped * (1 - stopped_right))[own], who[own]))

    final = with_risks(learnt(np.ones(len(answers.subjects), bool)), np.ones(len(answers.subjects), bool))
    count = len(final.sets or stimuli)

    def outcome(is_right: np.ndarray, flashes: np.ndarray) -> dict[str, Any]:
        accuracy, flashes = answers.mean_by_subject(is_right, who), answers.mean_by_subject(flashes, who)
        figure = answers.figure(accuracy)
        rate = flash_seconds and float(np.nanmean(bits(accuracy, count) * 60 / (flashes * flash_seconds)))
        found = {"accuracy": figure["mean"], "q25": figure["q25"], "interval": figure["interval"]}
        return found | {"flashes": float(np.nanmean(flashes)), "bits_per_minute": rate}

    stopping, each = [], np.arange(len(made))
    for rate in ERROR_RATES:
        column = np.empty(len(made), int)
        for part in answers.parts():
            column[part[who]] = np.searchsorted(LEAST, with_risks(final, ~part).least_probability(rate))
        sure, is_right = stopped[each, column] > 0, stopped_right[each, column]
        wrong = float(1 - is_right[sure].mean()) if sure.any() else None
        stopping.append(
            {"error_rate": rate, "stopped": float(sure.mean()), "wrong": wrong}
            | outcome(is_right, stopped_used[each, column])
        )
    curve = [{"repetitions": turn + 1} | outcome(right[:, turn], used[:, turn]) for turn in range(most)]
    found = {"choices": curve, "stopping": {"answers": count, "choices": len(made), "rates": stopping}}
    return final, found | {"warnings": speller.warnings}


def target_sets(seen: list[tuple[str, ...]], stimuli: list[str]) -> list[list[str]] | None:
    """The stimuli that can be targets together, including pairs of a row and a column that nobody spelt."""
    size, usual = Counter(map(len, seen)).most_common(1)[0]
    if usual < 0.8 * len(seen):
        return [list(together) for together in sorted(set(seen))]
    if size == 1:
        return None
    counts = Counter(together for together in seen if len(together) == size)
    if grid := _pairs_across(set(counts), stimuli) if size == 2 else None:
        return grid
    # Where many sets were seen only once, more are yet to come.
    if sum(count == 1 for count in counts.values()) > 0.1 * usual and math.comb(len(stimuli), size) <= MOST_SETS:
        return [list(together) for together in itertools.combinations(stimuli, size)]
    return [list(together) for together in sorted(counts)]


def bits(accuracy: np.ndarray, answers: int) -> np.ndarray:
    """The information in one choice among so many answers (Wolpaw et al. 2002), and none below chance."""
    right = np.clip(accuracy, 1 / answers, 1 - 1e-12)
    return np.log2(answers) + right * np.log2(right) + (1 - right) * np.log2((1 - right) / max(answers - 1, 1))


def _pairs_across(seen: set[tuple[str, ...]], stimuli: list[str]) -> list[list[str]] | None:
    """If the stimuli part into rows and columns, every pair that is not known to lie on one side."""
    count, place = len(stimuli), {name: index for index, name in enumerate(stimuli)}
    first, second = np.array([[place[name] for name in pair] for pair in seen]).T
    if first.max() < second.min():  # the rows are numbered before the columns, or after them
        cut = int(np.clip(count // 2, first.max() + 1, second.min()))
        # A stimulus between the two that never was a target may be either, unless the grid is square.
        rows, columns = (cut, cut) if 2 * cut == count else (second.min(), first.max() + 1)
        return [[stimuli[a], stimuli[b]] for a in range(rows) for b in range(max(columns, a + 1), count)]
    # Each stimulus is two nodes, as a row and as a column. A pair joins its one's row to its other's column.
    joined = np.zeros((2 * count, 2 * count), bool)
    joined[first, second + count] = joined[second, first + count] = True
    side = connected_components(joined, directed=False)[1]
    if (side[:count] == side[count:]).any():
        return None
    return [[stimuli[a], stimuli[b]] for a, b in itertools.combinations(range(count), 2) if side[a] != side[b]]


def _spread(odds: np.ndarray, hit: np.ndarray, subject: np.ndarray) -> tuple[list[float], float, list[float]]:
    """The `limits`, `noise` and `separations` of `Choices`."""
    limits = np.quantile(odds, [0.005, 0.998])
    scores = pd.Series(np.clip(odds, *limits))
    cells = scores.groupby([subject, hit])
    noise = np.sqrt(((scores - cells.transform("mean")) ** 2).groupby(subject).mean()).clip(lower=1e-6)
    apart = (cells.mean().unstack().diff(axis=1).iloc[:, -1] / noise).dropna()
    # The first stands for a person who responds more weakly than any of these.
    separations = np.clip([apart.min() / 2, *apart.quantile([0.1, 0.3, 0.5, 0.7, 0.9])], *SEPARATIONS)
    return limits.tolist(), float(noise.median()), separations.tolist()


def _followed(choices: Choices, scores: np.ndarray, one: Selection, most: int) -> tuple[np.ndarray, ...]:
    """Whether it is right, and the flashes used, by repetitions. Then whether it stops, and the same, by `LEAST`."""
    (names, flashed), own = choices.options(one.shown), scores[one.rows]
    wanted = np.array(names) == name_of(one.targets)
    posteriors = choices.posteriors(own, flashed)
    # Where stimuli are shown unevenly, a repetition is as many flashes as there are stimuli.
    used = np.minimum(np.arange(1, most + 1) * len(set(one.shown)), len(own))
    used[-1] = len(own)
    reached = np.searchsorted(np.maximum.accumulate(posteriors.max(axis=1)), [*LEAST, np.inf])
    last, right = np.minimum(reached, len(own) - 1), wanted[posteriors.argmax(axis=1)]
    return right[used - 1], used, reached < len(own), right[last], last + 1


def _risks(stopped: np.ndarray, wrong: np.ndarray, who: np.ndarray) -> list[list[float]]:
    """The share of wrong stops at each of `LEAST`, plus its standard error over people."""
    stops, errors = (pd.DataFrame(values[:, :-1]).groupby(who).sum().to_numpy() for values in (stopped, wrong))
    total = np.maximum(stops.sum(axis=0), 1)
    share = errors.sum(axis=0) / total
    variance = np.maximum(((errors - share * stops) ** 2).sum(axis=0), errors.sum(axis=0))
    return np.column_stack([LEAST, share + np.sqrt(variance) / total]).tolist()


def _timing(table: pd.DataFrame, made: list[Selection]) -> tuple[float | None, float | None]:
    """The mean seconds from one flash to the next, and a length that tells a pause between selections from that."""
    if not has_onsets(table):
        return None, None
    onset = table["onset"].to_numpy(float)
    within = np.concatenate([np.diff(onset[one.rows]) for one in made])
    if not np.nanmedian(within) > 0:
        return None, None
    between = np.array([onset[later.rows[0]] - onset[one.rows[-1]] for one, later in itertools.pairwise(made)])
    longest = np.nanquantile(within, 0.999)
    shortest = np.quantile(between[between > 0], 0.05) if (between > 0).any() else 0
    pause = float(np.sqrt(longest * shortest)) if shortest > 1.5 * longest else None
    return float(within[within <= longest].mean()), pause
