"""Does a model keep working on a real wearer? Exits with 1 if a target is missed.

    python -m benchmarks.wearer [figures] [wearers] [values] [--sets NAME ...] [--people N] [--out DIR]

figures  what searches of whole sets report for ordinary and hard streams, against the last release
wearers  saved models on people who were held out: an hour of rest, turned bands, re-donning and changed signals
values   the knee's angle, after calibration on the first half of each exercise
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sklearn.metrics import balanced_accuracy_score, r2_score

from autotransfer import Model, Trials, load, read
from benchmarks.released import released
from benchmarks.searches import OTHER_KINDS, PARADIGMS, search, set_file

ARMBANDS = {"uci_emg", "emg_kanoga", "emg_sessions"}
SETS = [name for name in PARADIGMS + OTHER_KINDS if name != "gait_parkinson"]
AN_HOUR = 3600
MOST_HARM, MOST_BEHIND, MOST_FALSE_ALARMS, LEAST_NOTICED = 3.0, 0.5, 5.0, 80.0
UNLABELLED = {"emg_sessions": (70, 63), "noneeg_stress": (85, 0)}
LEAST_R2, COVERAGE = 0.60, (0.85, 0.95)
FAULTS = {
    "gain / 4.55": lambda X: X / 4.55,
    "gain x 24": lambda X: X * 24,
    "a channel x 1000": lambda X: X * np.where(np.arange(X.shape[1]) == 1, 1000, 1).astype("f")[:, None],
    "average reference": lambda X: X - X.mean(1, keepdims=True),
}


def score(model: Model, trials: Trials) -> float:
    return 100 * balanced_accuracy_score(trials.y, model.predict(trials))


def first_session(trials: Trials) -> Trials:
    return trials if trials.session is None else trials.take(trials.session == trials.session[0])


def hard_streams(model: Model, person: Trials, rng: np.random.Generator) -> dict[str, float]:
    """Points of plain accuracy over zero-shot. The hour is one class's trials drawn anew, each with a little noise."""
    person = first_session(person) if model.committee.ring else person
    rest = np.flatnonzero(person.y == rng.choice(np.unique(person.y)))
    count = round(AN_HOUR * person.sfreq / person.X.shape[2])
    hour = np.concatenate([rng.choice(rest, count), np.arange(len(person))])
    streams = {
        "an hour of rest first": (hour, "online"),
        "an hour of rest last": (hour[::-1], "online"),
        "blocks": (np.argsort(person.y, kind="stable"), "online"),
        "one class": (rest, "unlabelled"),
    }
    gains = {}
    for name, (rows, way) in streams.items():
        X = person.X[rows] + (0.02 * person.X.std(-1, keepdims=True)[rows] * rng.normal(size=person.X[rows].shape))
        adapted = model.online() if way == "online" else model.adapt(X)
        gains[name] = 100 * np.subtract(*((each.predict(X) == person.y[rows]).mean() for each in (adapted, model)))
    return gains


def turned_band(model: Model, person: Trials, rng: np.random.Generator) -> dict[str, float]:
    worn = first_session(person)
    turns = [replace(worn, X=np.roll(worn.X, step, 1)) for step in range(worn.X.shape[1])]
    unturned, *turned = (score(model.adapt(each), each) for each in turns)
    found = {f"turned by {step}": own - unturned for step, own in enumerate(turned, 1)}
    # The recording, and then twice again with the band turned.
    later = turns[rng.integers(1, len(turns))]
    online, steady, watch = model.online(), model.online(), model.watch()
    online.predict(np.concatenate([worn.X, later.X]))
    steady.predict(np.concatenate([worn.X, worn.X]))
    found["online after a turn"] = score(online, later) - score(steady, worn)
    for window in worn.X:
        watch.see(window)
    found["noticed: a turn"] = 100 * any("armband" in one.brief for window in later.X for one in watch.see(window))
    # Another session where there is one, and the band turned besides.
    again = person.take(person.session == person.session[-1]) if person.session is not None else person
    again = replace(again, X=np.roll(again.X, 2, 1))
    few, earlier = (pd.Series(each.y).groupby(each.y).cumcount().to_numpy() < 5 for each in (again, worn))
    old = model.calibrate(worn.take(earlier))
    fresh, anew = (score(each.calibrate(again.take(few)), again.take(~few)) for each in (model, old))
    return found | {"calibrated again": anew - fresh}


def changed_signal(model: Model, person: Trials) -> dict[str, float]:
    def said(X: np.ndarray) -> float:
        return 100 * bool(model.prepare(replace(person, X=X, warnings=())).warnings)

    return {"false alarms": said(person.X)} | {f"noticed: {name}": said(f(person.X)) for name, f in FAULTS.items()}


def second_halves(model: Model, person: Trials) -> dict[str, float]:
    halves = [np.array_split(np.flatnonzero(person.session == name), 2) for name in np.unique(person.session)]
    given, later = (person.take(np.concatenate(rows)) for rows in zip(*((a, b[2:]) for a, b in halves), strict=True))
    personal = model.calibrate(given)
    low, high = personal.interval(values := personal.predict(later))
    return {
        "R² before": r2_score(later.y, model.predict(later)),
        "R²": r2_score(later.y, values),
        "coverage": np.mean((low <= later.y) & (later.y <= high)),
    }


def held_out(name: str, out: Path, parts: int) -> Iterator[tuple[Model, Trials]]:
    """Every person, with the model of a search that held out their part of the people."""
    trials = read(set_file(name))
    people = np.unique(trials.subject)
    for part in range(parts):
        held, folder = people[part::parts], out / f"{name}-{part}"
        search(set_file(name), folder, "--space", "instant", "--holdout", ",".join(map(str, held)))
        model = load(folder)
        yield from ((model, trials.take(trials.subject == person)) for person in held)


def figures(sets: list[str], out: Path) -> Iterator[str]:
    rows = {}
    with released() as code:
        for name in sets:
            found = search(set_file(name), out / name, "--space", "instant")["adaptation"]
            if not (before := out / f"{name}-released/summary.json").exists():
                command = ["-m", "autotransfer", "search", set_file(name), "--space", "instant", "--out", before.parent]
                environment = os.environ | {"PYTHONPATH": str(code)}
                subprocess.run([sys.executable, *command], cwd=code, env=environment, check=True, stdout=sys.stderr)
            then = json.loads(before.read_text())["adaptation"]
            rows[name] = {way: 100 * found[way]["mean"] for way in ("zero_shot", "online", "unlabelled")}
            rows[name] |= {f"released {way}": 100 * then[way]["mean"] for way in ("online", "unlabelled")}
            for stream, ways in found["hard"].items():
                zero_shot, adapted = (100 * figure["mean"] for figure in ways.values())
                rows[name][stream] = adapted - zero_shot
                if adapted < zero_shot - MOST_HARM:
                    yield f"{name} loses over {MOST_HARM:g} points on {stream}"
            mean, quartile = UNLABELLED.get(name, (0, 0))
            if rows[name]["unlabelled"] < mean or 100 * found["unlabelled"]["q25"] < quartile:
                yield f"{name} is below {mean} / {quartile} unlabelled"
    table = pd.DataFrame(rows).T
    print(table.round(1).to_string(), end="\n\n")
    for way in ("online", "unlabelled"):
        if table[way].mean() < table[f"released {way}"].mean() - MOST_BEHIND:
            yield f"{way} is behind the release"


def wearers(sets: list[str], out: Path, people: int | None) -> Iterator[str]:
    rows, rng = [], np.random.default_rng(0)
    for name in sets:
        for model, person in islice(held_out(name, out, 2), people):
            found = hard_streams(model, person, rng) | changed_signal(model, person)
            rows.append({"set": name} | found | (turned_band(model, person, rng) if name in ARMBANDS else {}))
    table = pd.DataFrame(rows).groupby("set").mean().T
    print(table.round(1).to_string(), end="\n\n")
    for measure, values in table.iterrows():
        if measure == "false alarms":
            missed = values.mean() > MOST_FALSE_ALARMS
        else:
            missed = values.mean() < LEAST_NOTICED if measure.startswith("noticed") else values.min() < -MOST_HARM
        if missed:
            yield f"{measure}: {values.round(1).to_dict()}"


def values(_: list[str], out: Path) -> Iterator[str]:
    found = pd.DataFrame([second_halves(*pair) for pair in held_out("emg_knee", out, 7)]).mean()
    print(found.round(3).to_string(), end="\n\n")
    if found["R²"] < LEAST_R2 or not COVERAGE[0] <= found["coverage"] <= COVERAGE[1]:
        yield f"emg_knee should reach an R² of {LEAST_R2}, with intervals that cover {COVERAGE}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--out", type=Path, help="keep the searches here, and reuse those that have finished")
    parser.add_argument("--people", type=int, help="of each set, for `wearers`; by default everyone")
    given = parser.parse_args()
    parts = {"figures": figures, "wearers": partial(wearers, people=given.people), "values": values}
    if set(given.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        out = (given.out or Path(scratch)).absolute()
        missed = [text for name in given.parts or parts for text in parts[name](given.sets, out)]
    if missed:
        sys.exit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
