"""A real stack of exact heads, and what its summary and page say of it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from autotransfer.cli import app
from autotransfer.errors import InputError
from autotransfer.reading.read import read_trials
from autotransfer.report.page import write_report
from autotransfer.report.sentences import closing_lines
from autotransfer.trials.simulate import simulate
from tests.report.planted import HOSTILE
from tests.report.reading import check_in_browser, figures, undocumented, words
from tests.searching import search_in_process, write_npz, write_space

SPACE = {"folds": 4, "heads": {"parameters": {"encoder": ["band_power", "covariance"]}}}
CHANNELS = ("F3", "F4", "C3", "C4", "O1", HOSTILE)
FORMULA = "=1+1"


def search(folder, trials, space=SPACE, **request):
    """Returns the summary of a search into folder/run."""
    folder.mkdir(exist_ok=True)
    return search_in_process(
        trials, folder / "run", space=write_space(folder, space), write_report=write_report, **request
    )


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


def with_rhythm(trials, channels, hz, start, stop, size):
    """A burst of any phase in every trial of the first class, at `size` times each person's amplitude."""
    rng, X, time = np.random.default_rng(0), trials.X.copy(), np.arange(trials.X.shape[2]) / trials.sfreq
    envelope = np.sin(np.pi * ((time - start) / (stop - start)).clip(0, 1))
    for person in np.unique(trials.subject):
        rows = np.flatnonzero((trials.subject == person) & (trials.y == min(trials.y)))
        burst = envelope * np.sin(2 * np.pi * hz * time + rng.uniform(0, 2 * np.pi, (len(rows), 1, 1)))
        X[np.ix_(rows, channels)] += size * trials.X[trials.subject == person].std() * burst
    return replace(trials, X=X)


def weight_between(curve, axis, low, high):
    return sum(weight for place, weight in zip(curve[axis], curve["weight"], strict=True) if low <= place <= high)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """One person has a flat channel and no rhythm, and one is held out."""
    folder, plain = (
        tmp_path_factory.mktemp("questions"),
        simulate(subjects=9, trials=48, channels=6, effect=0, sfreq=64),
    )
    X = np.where((plain.subject == "S03")[:, None, None], plain.X, with_rhythm(plain, [2], 22, 0.8, 1.6, 1.0).X)
    X[plain.subject == "S03", 5] = 0
    trials = replace(plain, X=X, ch_names=CHANNELS, subject=np.where(plain.subject == "S03", FORMULA, plain.subject))
    search(folder, read_trials(write_npz(folder / "trials.npz", trials)), holdout=("S09",))
    report(folder / "run", "--permutations", 39, "--learning-curves")
    return folder / "run"


@pytest.fixture(scope="module")
def summary(run):
    return json.loads((run / "summary.json").read_text())


def test_the_planted_channel_band_and_time_are_found_and_drawn(run, summary):
    found = summary["explanation"]
    assert list(found["channels"]) == list(CHANNELS) and found["channels"]["C3"] > 0.8 and found["stable"] == ["C3"]
    assert weight_between(found["frequencies"], "hz", 18, 26) > 0.8
    assert weight_between(found["times"], "seconds", 0.8, 1.6) > 0.8
    assert {"On the scalp", "By channel", "By frequency", "By time"} <= set(figures(run))
    assert "The model relies most on C3," in words(run) and not found["warnings"]


def test_other_measures_rest_on_the_same_predictions_as_the_estimate(summary):
    assert summary["metrics"]["accuracy"]["subjects"] == approx(summary["estimate"]["subjects"])  # equal classes
    assert summary["metrics"]["kappa"]["mean"] == approx(2 * summary["estimate"]["mean"] - 1)
    assert summary["metrics"]["auc"]["mean"] > summary["estimate"]["mean"] and summary["by_person"] is None


def test_the_worst_served_person_is_named_with_their_flat_channel(run, summary):
    worst = summary["worst_served"][0]
    assert (worst["subject"], worst["flat_channels"]) == (FORMULA, [HOSTILE])
    assert worst["unlabelled"] == summary["adaptation"]["unlabelled"]["subjects"][FORMULA]
    assert f"flat {HOSTILE}" in words(run)


def test_every_way_of_use_is_drawn(run, summary):
    drawn = {trace["name"]: trace for trace in figures(run)["Scores against labelled trials"]["data"]}
    for way in ("zero_shot", "online", "unlabelled"):
        if way in summary["adaptation"].get("left_alone", ()):
            assert way not in drawn and f"{way} (changes nothing)" in words(run)
        else:
            assert drawn[way.replace("_", "-")]["y"] == approx([summary["adaptation"][way]["mean"]] * 2, abs=1e-4)
    curve = summary["adaptation"]["calibrated"]
    assert drawn["calibrated"]["x"] == [1, 2, 5, 10]
    assert drawn["calibrated"]["y"] == approx([point["after"]["mean"] for point in curve], abs=1e-4)


def test_calibration_within_one_block_is_warned_of_and_not_advised(tmp_path):
    trials = simulate(subjects=4, trials=16, channels=2, sfreq=64)
    (warning,) = search(tmp_path, trials.take(np.lexsort((trials.y, trials.subject))))["adaptation"]["warnings"]
    assert "cannot tell how much calibration is worth collecting" in words(tmp_path / "run")
    assert warning in words(tmp_path / "run")
    assert "1 labelled trial a class (flatters)" in words(tmp_path / "run")


def test_the_permutation_test_and_the_curves_are_kept_for_later_reports(run, summary):
    test, curves = summary["permutation_test"], summary["learning_curves"]
    assert (test["p"], test["unit"], test["trials"]) == (1 / 40, "trials", 8 * 48)
    assert np.mean(test["shuffled"]) == approx(0.5, abs=0.02)
    assert [point["size"] for point in curves["by_subjects"]["points"]] == [2, 3, 6]
    fewest, *_, most = curves["by_trials"]["points"]
    assert (fewest["size"], most["size"]) == (6, 48) and fewest["mean"] < most["mean"]
    assert most["mean"] == approx(summary["estimate"]["mean"], abs=0.03)
    report(run)
    assert "can be decoded in a new person: p = 0.025 in 39 shuffles" in words(
        run
    ) and "Scores against training subjects" in figures(run)


def test_a_stack_is_described_as_one(run):
    text = words(run)
    assert "The members of the chosen stack" in text and "2 linear discriminants in closed form" in text
    assert "We formed 1 stack" in text and "We trained" not in text


def test_the_csv_holds_what_is_drawn_and_no_formula(run, summary):
    table = pd.read_csv(run / "figures.csv")
    assert set(table["figure"]) == set(figures(run))
    bars = table[table["figure"] == "By channel"]
    assert dict(zip(bars["x"], bars["y"].astype(float), strict=True)) == summary["explanation"]["channels"]
    assert f"'{FORMULA}" in set(table["x"]) and not table.astype(str).map(lambda cell: str(cell)[0] == "=").any(
        axis=None
    )


def test_the_manual_names_every_key(summary):
    assert not undocumented(summary)


def test_other_or_missing_trials_are_refused_and_nothing_changes(run, tmp_path):
    before, source = (run / "summary.json").read_bytes(), run.parent / "trials.npz"
    trials = read_trials(source)
    other = write_npz(tmp_path / "other.npz", replace(trials, y=trials.y[::-1]))
    with pytest.raises(InputError, match="differ in their labels"):
        report(run, "--permutations", 19, "--data", other)
    with pytest.raises(InputError, match="--data is read only for"):
        report(run, "--data", other)
    source.rename(tmp_path / "moved.npz")
    try:
        with pytest.raises(InputError, match="Name them with --data"):
            report(run, "--learning-curves")
    finally:
        shutil.move(tmp_path / "moved.npz", source)
    assert report(run, "--permutations", 5).exit_code == 2
    assert (run / "summary.json").read_bytes() == before


@pytest.mark.parametrize("size", [0, 2])
def test_people_with_one_label_are_classified_as_people(tmp_path, size):
    trials = simulate(subjects=16, trials=12, channels=3, effect=0, shift=0.5, sfreq=64, seed=1)
    trials = replace(trials, y=np.repeat(["patient", "control"] * 8, 12))
    summary = search(tmp_path, with_rhythm(trials, [1], 22, 0, 2, size))
    found = summary["by_person"]
    assert (found["interval"][0] > 0.5) == bool(size) and found["interval"][1] > 0.5
    assert summary["metrics"]["auc"] is None and not undocumented(summary)
    assert f"{found['right']} of 16 people are classified rightly" in "".join(closing_lines(summary, tmp_path))
    assert "Each person's class" in figures(tmp_path / "run")


def test_a_run_of_format_1_gets_what_its_ledger_allows_and_can_be_asked_for_more(tmp_path):
    stored = shutil.copytree(Path(__file__).parents[1] / "formats" / "1", tmp_path / "stored")
    report(stored / "run")
    assert "Reliability of the probabilities" in figures(stored / "run")
    assert "What it relies on" not in words(stored / "run")
    report(stored / "run", "--permutations", 19, "--data", stored / "trials.npz")
    assert "Permutation test" in figures(stored / "run")
    with pytest.raises(InputError, match="has not finished"):
        report(stored / "interrupted", "--learning-curves")


@pytest.mark.slow
def test_a_browser_draws_it_all_offline_on_a_desk_and_on_a_phone(run, browser):
    drawn = check_in_browser(browser, run)
    assert HOSTILE in drawn["By channel"] and "C3" in drawn["On the scalp"]


@pytest.mark.slow
def test_a_rhythm_planted_in_real_eeg_is_found_and_shuffled_labels_give_nothing(real_data, tmp_path):
    trials = read_trials(real_data / "trials" / "eegmmidb_imagery.npz")
    trials = trials.take(np.isin(trials.subject, np.unique(trials.subject)[:12]))
    trials, planted = replace(trials, y=np.random.default_rng(0).permutation(trials.y)), ["FC2", "P5", "TP8"]
    rhythm = with_rhythm(trials, [trials.ch_names.index(name) for name in planted], 22, 1, 2, 0.7)
    found = search(tmp_path / "planted", rhythm)["explanation"]
    assert set(sorted(found["channels"], key=found["channels"].get)[-3:]) == set(planted) == set(found["stable"])
    assert weight_between(found["frequencies"], "hz", 19, 25) > 0.7
    assert weight_between(found["times"], "seconds", 1, 2) > 0.7
    assert search(tmp_path / "shuffled", trials)["explanation"]["stable"] == []
    assert "Nothing stable was found" in words(tmp_path / "shuffled" / "run")


@pytest.mark.slow
@pytest.mark.parametrize(("band", "warned"), [(None, True), ((8, 30), False)])
def test_eye_movements_in_unfiltered_motor_imagery_are_warned_of(real_data, tmp_path, band, warned):
    reading = {"events": "T1=left,T2=right", "window": (0, 2), "resample": 80, "band": band}
    space = {"folds": 4, "heads": {"parameters": {"encoder": ["waveform", "band_power"]}}}
    summary = search(tmp_path, read_trials(real_data / "recordings" / "eegmmidb", reading), space)
    for told in (summary["warnings"], closing_lines(summary, tmp_path), [words(tmp_path / "run")]):
        assert any("eye movements" in line for line in told) == warned
