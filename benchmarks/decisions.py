"""Decisions over time: context, early stopping and false activations. Exits with 1 on a miss.

python -m benchmarks.decisions [sleep] [no_context] [speller] [commands] [--runs DIR]
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import autotransfer
from autotransfer.analysis.decisions.answers import Answers
from autotransfer.analysis.decisions.choices import learn_choices
from benchmarks.searches import search, trials_folder

BOTH_POINTS, PAST_POINTS, HARM_POINTS = 3.5, 2, 0.5
FEWER_FLASHES = 0.25
FALSE_SHARE, DELAY_MS = 0.2, 250
INSTANT = ("--space", "instant", "--workers", 0)
GESTURES = {1: "rest", 2: "fist", 3: "flexion", 4: "extension", 5: "radial", 6: "ulnar"}


def searched(runs: Path, name: str, arrays: dict) -> dict:
    np.savez(runs / f"{name}.npz", **arrays)
    return search(runs / f"{name}.npz", runs / name, *INSTANT)


def gains(summary: dict) -> list[float]:
    found = summary["context"]
    return [100 * (found[way]["mean"] - found["without"]["mean"]) for way in ("both", "past")]


def sleep(runs: Path) -> bool:
    both, past = gains(search(trials_folder().parent / "other_kinds/sleep_edf_bands.npz", runs / "sleep", *INSTANT))
    print(f"sleep_edf_bands: {both:+.1f} with both sides (target {BOTH_POINTS}), {past:+.1f} past ({PAST_POINTS})")
    return both >= BOTH_POINTS and past >= PAST_POINTS


def no_context(runs: Path) -> bool:
    """The nights again, with each person's epochs dealt to the onsets at random."""
    arrays = dict(np.load(trials_folder().parent / "other_kinds/sleep_edf_bands.npz"))
    order = np.lexsort((np.random.default_rng(0).random(len(arrays["y"])), pd.factorize(arrays["subject"])[0]))
    both, past = gains(searched(runs, "shuffled", arrays | {"X": arrays["X"][order], "y": arrays["y"][order]}))
    print(f"shuffled nights: {both:+.2f} with both sides, {past:+.2f} past (target: no worse than -{HARM_POINTS})")
    return min(both, past) >= -HARM_POINTS


def speller(runs: Path, letters: int = 40, repetitions: int = 15) -> bool:
    """A 6 x 6 grid. Each flash is one of the person's real responses: to a second picture if it is a target."""
    arrays = dict(np.load(trials_folder() / "uci_erp.npz"))
    searched(runs, "erp", arrays | {"y": np.where(arrays["y"] == "first", "other", "target")})
    real, rng, flashes = pd.read_csv(runs / "erp/predictions.csv"), np.random.default_rng(0), 12 * repetitions
    hit, (person, names) = arrays["y"] != "first", pd.factorize(arrays["subject"])
    stimulus = np.concatenate([rng.permutation(12) + 1 for _ in range(len(names) * letters * repetitions)])
    wanted = np.repeat(rng.integers(1, 7, (len(names) * letters, 2)) + np.array([0, 6]), flashes, axis=0)
    label, subject = (stimulus[:, None] == wanted).any(axis=1), np.arange(len(stimulus)) // (letters * flashes)
    drawn = np.empty(len(label), int)
    for (who, target), rows in (
        pd.DataFrame({"who": subject, "target": label}).groupby(["who", "target"]).indices.items()
    ):
        drawn[rows] = rng.choice(np.flatnonzero((person == who) & (hit == target)), len(rows))
    table = pd.DataFrame({"subject": subject, "stimulus": stimulus, "letter": np.arange(len(label)) // flashes})
    probabilities, folds = real[["p_other", "p_target"]].to_numpy()[drawn], real["fold"].groupby(person).first()
    answers = Answers(
        table, probabilities, label.astype(int), subject, ["other", "target"], list(names), folds.to_numpy()
    )
    found, met = learn_choices(answers, "stimulus", "letter")[1], True
    fixed = pd.DataFrame(found["choices"])
    for rate in found["stopping"]["rates"]:
        needed = np.interp(rate["accuracy"], fixed["accuracy"].cummax(), fixed["flashes"])
        fewer = 1 - rate["flashes"] / needed
        print(
            f"speller, --error-rate {rate['error_rate']:g}: {rate['stopped']:.0%} stop, {rate['wrong'] or 0:.1%} "
            f"wrongly; accuracy {rate['accuracy']:.3f} from {rate['flashes']:.0f} flashes, against {needed:.0f} fixed: "
            f"{fewer:.0%} fewer (target {FEWER_FLASHES:.0%} at 0.05)"
        )
        luck = np.sqrt(rate["error_rate"] / found["stopping"]["choices"])
        met &= (rate["wrong"] or 0) <= rate["error_rate"] + luck and (
            rate["error_rate"] != 0.05 or fewer >= FEWER_FLASHES
        )
    return met


def commands(runs: Path, step: float = 0.05) -> bool:
    """A model of the other people decodes the whole recordings, at each rate on offer. One must meet the target."""
    files = sorted((trials_folder().parent / "recordings/uci_emg").glob("*/*.txt"))
    arrays = dict(np.load(trials_folder() / "uci_emg.npz"))
    others = ~np.isin([int(name[-2:]) for name in arrays["subject"]], [int(file.parent.name) for file in files])
    arrays |= {key: arrays[key][others] for key in ("y", "subject", "session")} | {"X": 1e-5 * arrays["X"][others]}
    searched(runs, "gestures", arrays)
    model = autotransfer.load(runs / "gestures")
    rates = [None, *(own.false_activations for own in model.decisions.commands.settings[1:])]
    false, found = np.zeros(len(rates), int), []
    for file in files:
        trials = autotransfer.read(file, model=model, sliding=True, step=step, time_unit="ms")
        probabilities, marks, starts = model.predict_proba(trials.X), _marks(file), []
        ends = trials.onset + model.layout.samples / model.layout.sfreq
        # People move well before and after each mark, so every window belongs to the nearest one.
        nearest = np.searchsorted((marks["max"].to_numpy()[:-1] + marks["min"].to_numpy()[1:]) / 2, ends)
        first, last, meant = (marks[key].to_numpy()[nearest] for key in ("min", "max", "name"))
        resting = (meant == "rest") | (ends < first) | (ends > last)
        for place, rate in enumerate(rates):
            stream = model.decisions.stream(model.classes_, step, false_activations=rate)
            said = model.classes_[[stream.push(row)[0] for row in probabilities]]
            false[place] += (resting & (said != "rest") & (said != meant) & (said != np.roll(said, 1))).sum()
            right = (said == meant) & (meant != "rest")
            starts.append(pd.Series(ends[right]).groupby(nearest[right]).min())
        found.append(pd.concat(starts, axis=1))
    starts = pd.concat(found)
    delays = (1000 * starts.sub(starts[0], axis=0).median()).round().to_numpy()
    print(f"uci_emg (target: {FALSE_SHARE:.0%} of the false activations, for at most {DELAY_MS} ms more)")
    table = {
        "rate asked": rates,
        "false activations": false,
        "median ms more": delays,
        "gestures found": starts.count(),
    }
    print(pd.DataFrame(table).round(2).to_string(index=False))
    return bool(((false <= FALSE_SHARE * false[0]) & (delays <= DELAY_MS)).any())


def _marks(file: Path) -> pd.DataFrame:
    """Each marked stretch's `name`, and its first and last second as `min` and `max`."""
    table = pd.read_csv(file, sep="\t")
    stretches = ((table["time"] - table["time"][0]) / 1000).groupby((table["class"].diff() != 0).cumsum())
    names = table["class"].map(GESTURES).groupby((table["class"].diff() != 0).cumsum()).first()
    return stretches.agg(["min", "max"]).assign(name=names).dropna()


PARTS = {part.__name__: part for part in (sleep, no_context, speller, commands)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--runs", type=Path, help="keep the searches here, and use them again")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        runs = arguments.runs or Path(scratch)
        runs.mkdir(parents=True, exist_ok=True)
        met = [PARTS[name](runs) for name in arguments.parts or PARTS]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
