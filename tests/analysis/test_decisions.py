"""Decisions over time, on probabilities that are drawn and not trained."""

import itertools
import json
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import softmax

from autotransfer import InputError, Trials
from autotransfer.analysis.decisions.answers import Answers
from autotransfer.analysis.decisions.choices import bits, learn_choices, target_sets
from autotransfer.analysis.decisions.commands import learn_commands
from autotransfer.analysis.decisions.context import fixed_protocol, learn_context
from autotransfer.analysis.decisions.question import check_choices
from autotransfer.models.decisions.annotations import write_annotations
from autotransfer.models.decisions.commands import Rule, Stream, held, smoothed
from autotransfer.models.decisions.context import Chain, Context, chain_weights
from autotransfer.models.decisions.runs import runs_of
from autotransfer.models.decisions.step import Decisions


def answered(labels, strength=1.0, step=30.0, seed=0, **columns):
    """`labels` has a row a person. The probabilities are the true posterior of a normal observation."""
    labels, rng = np.array(labels), np.random.default_rng(seed)
    people, each = labels.shape
    label, subject = labels.ravel(), np.repeat(np.arange(people), each)
    wanted = np.eye(label.max() + 1)[label]
    probabilities = softmax(strength * (strength * wanted + rng.normal(size=wanted.shape)), axis=1)
    table = pd.DataFrame({"subject": subject, "onset": np.tile(step * np.arange(each), people)} | columns)
    names = [str(person) for person in range(people)]
    return Answers(table, probabilities, label, subject, list("abcde")[: wanted.shape[1]], names, np.arange(people) % 4)


def trials_of(answers, rows=slice(None)):
    y = np.array(answers.classes)[answers.label]
    return Trials(np.zeros((len(y), 1, 4), np.float32), y=y, sfreq=4.0, metadata=answers.table).take(rows)


def stored(**parts):
    return Decisions.from_dict(json.loads(json.dumps(Decisions(**parts).as_dict())))


def lasting(people=8, each=300, classes=4, stay=0.9, seed=0):
    rng = np.random.default_rng(seed)
    return np.cumsum((rng.random((people, each)) > stay) * rng.integers(1, classes, (people, each)), axis=1) % classes


def speller(people=12, letters=12, repetitions=8, strength=1.0, seed=0):
    rng, flashes = np.random.default_rng(seed), 12 * repetitions
    stimulus = np.concatenate([rng.permutation(12) + 1 for _ in range(people * letters * repetitions)])
    wanted = np.repeat(rng.integers(1, 7, (people * letters, 2)) + np.array([0, 6]), flashes, axis=0)
    letter = np.tile(np.repeat(np.arange(letters), flashes), people)
    onset = np.tile(0.2 * np.arange(letters * flashes), people) + 3 * letter
    labels = (stimulus[:, None] == wanted).any(axis=1).reshape(people, -1).astype(int)
    return answered(labels, strength, seed=seed, stimulus=stimulus, letter=letter, onset=onset)


@pytest.fixture(scope="module")
def night():
    answers = answered(lasting())
    context, found = learn_context(answers, runs_of(answers.table))
    return answers, stored(context=context, classes=answers.classes), found


@pytest.fixture(scope="module")
def grid():
    answers = speller()
    choices, found = learn_choices(answers, "stimulus", "letter")
    return answers, stored(choices=choices, classes=answers.classes), found


@pytest.mark.parametrize("way", ["past", "both"])
def test_the_chain_is_the_posterior_summed_over_every_path(way):
    transitions, shares = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.75, 0.25])
    likelihood = np.random.default_rng(0).dirichlet([2, 2], 6)
    expected = np.zeros((6, 2))
    for trial in range(6):
        for path in itertools.product((0, 1), repeat=6 if way == "both" else trial + 1):
            weight = shares[path[0]] * transitions[path[:-1], path[1:]].prod() if len(path) > 1 else shares[path[0]]
            expected[trial, path[trial]] += weight * likelihood[range(len(path)), path].prod() / shares[path[trial]]
    context = Context(Chain(transitions.tolist(), shares.tolist()), {way: chain_weights(2, way).tolist()}, 1.0)
    found = context.whole(likelihood, runs_of(pd.DataFrame({"onset": np.arange(6.0)})), way)
    assert found == approx(expected / expected.sum(axis=1, keepdims=True))


def test_context_helps_where_classes_last_and_changes_nothing_where_they_do_not(night):
    found = night[2]
    assert found["both"]["mean"] > found["past"]["mean"] + 0.03 > found["without"]["mean"] + 0.1
    assert found["protocol"] is None
    answers = answered(np.random.default_rng(0).integers(0, 4, (8, 300)))
    found = learn_context(answers, runs_of(answers.table))[1]
    assert found["both"] == found["past"] == found["without"] and not found["used"] and not found["protocol"]


def test_context_does_no_harm_where_neighbours_only_repeat_the_same_answer():
    answers = answered(lasting())
    first = np.maximum.accumulate(np.arange(len(answers.label)) * (np.diff(answers.label, prepend=-1) != 0))
    found = learn_context(replace(answers, probabilities=answers.probabilities[first]), runs_of(answers.table))[1]
    assert min(found["past"]["mean"], found["both"]["mean"]) > found["without"]["mean"] - 0.005


def test_the_past_is_the_same_whole_and_a_window_at_a_time(night):
    answers, decisions, _ = night
    stream = decisions.stream(answers.classes, 30, context=True)
    whole = decisions.in_context(answers.probabilities, trials_of(answers), "past")
    assert np.array([stream.push(row)[1] for row in answers.probabilities[:300]]) == approx(whole[:300])


@pytest.mark.parametrize("parted", ["gap", "file", "subject"])
def test_nothing_crosses_a_gap_a_file_or_a_person(night, parted):
    answers, decisions, _ = night
    trials, later = trials_of(answers, slice(40)), np.arange(40) >= 20
    trials = replace(trials, **{"onset": trials.onset + 30 * later} if parted == "gap" else {parted: later.astype(str)})
    together = decisions.in_context(answers.probabilities[:40], trials, "both")
    for half in (later, ~later):
        assert together[half] == approx(
            decisions.in_context(answers.probabilities[:40][half], trials.take(half), "both")
        )


def test_trials_out_of_order_are_read_by_their_onsets_or_refused(night):
    answers, decisions, _ = night
    order = np.random.default_rng(0).permutation(300)
    expected = decisions.in_context(answers.probabilities[:300], trials_of(answers, slice(300)), "both")
    with pytest.warns(UserWarning, match="out of order"):
        found = decisions.in_context(answers.probabilities[order], trials_of(answers, order), "both")
    assert found == approx(expected[order])
    with pytest.raises(InputError, match="out of order"):
        decisions.in_context(answers.probabilities[order[:60]], trials_of(answers, order[:60]), "past")


def test_a_fixed_order_and_fixed_blocks_are_recognised_and_free_running_classes_are_not():
    rng = np.random.default_rng(0)

    def protocol(labels):
        answers = answered(labels)
        return fixed_protocol(answers, runs_of(answers.table))

    assert "fixed order" in protocol([np.repeat(np.arange(400) % 4, rng.integers(2, 20, 400))[:300] for _ in range(6)])
    assert "fixed order" in protocol([np.arange(60) % 2] * 6)
    assert "fixed length" in protocol([np.repeat(np.r_[rng.permutation(4), rng.permutation(4)], 10) for _ in range(9)])
    assert not any(protocol(lasting(classes=classes, seed=seed)) for classes in (2, 3, 5) for seed in range(5))


def test_rows_and_columns_that_nobody_spelt_together_are_still_a_set():
    numbers = [str(number) for number in range(1, 13)]
    every = [[row, column] for row in numbers[:6] for column in numbers[6:]]
    assert target_sets([("1", "8"), ("3", "12"), ("4", "9")], numbers) == every
    assert target_sets([("1", "2"), ("2", "3"), ("3", "4")], numbers[:4]) == [
        ["1", "2"],
        ["1", "4"],
        ["2", "3"],
        ["3", "4"],
    ]
    assert target_sets([("1",), ("5",)], numbers) is None


def test_accuracy_grows_with_repetitions_as_summing_the_evidence_by_hand_does(grid):
    answers, _, found = grid
    odds = answers.table.assign(odds=np.log(answers.probabilities[:, 1] / answers.probabilities[:, 0]), y=answers.label)
    for point in found["choices"][1::3]:
        early = odds[odds.groupby(["subject", "letter", "stimulus"]).cumcount() < point["repetitions"]]
        sums = early.groupby(["subject", "letter", "stimulus"])[["odds", "y"]].sum().to_numpy().reshape(-1, 2, 6, 2)
        right = (sums[..., 0].argmax(axis=2) == sums[..., 1].argmax(axis=2)).all(axis=1)
        assert point["accuracy"] == approx(right.mean(), abs=0.02)
    assert bits(np.array([1, 0.9, 0.01]), 36) == approx([5.170, 4.188, 0], abs=1e-3)


def test_early_stopping_keeps_its_error_rate_on_new_and_weaker_people(grid):
    for strength in (1.0, 0.7):
        new = speller(people=25, strength=strength, seed=1)
        made = grid[1].choose(new.probabilities, trials_of(new), error_rate=0.1)
        assert made["sure"].sum() > 30 and 1 - made["right"][made["sure"]].mean() <= 0.1 + 0.05 * (strength < 1)
        assert made["flashes"].mean() < (70 if strength == 1 else 96)


def test_a_stimulus_gains_nothing_from_being_shown_more_often(grid):
    choices = replace(grid[1].choices, sets=None, stimuli=["1", "2", "3"])
    shown = ["1"] * 30 + ["2", "3"] * 3
    scores = 2.0 + 1.5 * (np.array(shown) == "3")
    assert choices.decide(scores, shown, np.inf).prediction == "3"


@pytest.mark.parametrize("error_rate", [None, 0.1])
def test_choices_are_the_same_a_flash_at_a_time(grid, error_rate):
    answers, decisions, _ = grid
    rows = np.flatnonzero(answers.subject == 0)
    chooser, table = decisions.chooser(error_rate), answers.table
    made = [chooser.push(table["stimulus"][row], answers.probabilities[row], table["onset"][row]) for row in rows]
    whole = decisions.choose(answers.probabilities[rows], trials_of(answers, rows), error_rate)
    assert [(one.prediction, one.flashes) for one in [*made, chooser.finish()] if one] == list(
        zip(whole["prediction"], whole["flashes"], strict=True)
    )


def test_a_choice_without_a_target_and_a_stimulus_never_shown_are_named(grid):
    answers, decisions, _ = grid
    trials, rows = trials_of(answers), np.flatnonzero((answers.subject == 0) & (answers.table["stimulus"] != 5))
    with pytest.warns(UserWarning, match=r"never shown \(5\)"):
        decisions.choose(answers.probabilities[rows], trials.take(rows))
    with pytest.raises(InputError, match="stimulus 13 was never shown in training"):
        decisions.choose(
            answers.probabilities,
            replace(trials, columns=trials.columns | {"stimulus": trials.columns["stimulus"] + 1}),
        )
    lacking = replace(answers, label=np.where(np.arange(len(trials)) < 96, 0, answers.label))
    assert "1 choice without a target" in learn_choices(lacking, "stimulus", "letter")[1]["warnings"][0]
    for item, choice, words in (
        ("stimulus", None, "Give both"),
        ("stimulus", "leter", "Did you mean 'letter'"),
        ("letter", "stimulus", "swapped"),
    ):
        with pytest.raises(InputError, match=words):
            check_choices(trials, item, choice)


@pytest.mark.parametrize("rule", [Rule(), Rule(3, 0.5, 0), Rule(2, 0.6, 2)])
def test_commands_are_the_same_whole_and_a_window_at_a_time(rule):
    probabilities, starts = answered(lasting(1, stay=0.8), 1.5).probabilities, np.arange(300) % 70 == 0
    stream, one_by_one = Stream(rule, rest=1), []
    for row, start in zip(probabilities, starts, strict=True):
        if start:
            stream.restart()
        one_by_one.append(stream.push(row)[0])
    mean = smoothed(probabilities, starts, rule.smooth)
    candidates = np.where(mean.max(axis=1) >= rule.min_confidence, mean.argmax(axis=1), 1)
    assert held(candidates, starts, rule.dwell, 1).tolist() == one_by_one


def test_the_setting_for_a_rate_of_false_activations_keeps_it_on_new_people():
    answers, new = (answered(lasting(each=1200, stay=0.95, seed=seed), 2.0, 0.1, seed) for seed in (0, 1))
    commands, found = learn_commands(answers, runs_of(answers.table), 0.1, rest=0)
    decisions, said = stored(commands=commands, classes=answers.classes), []
    stream = decisions.stream(answers.classes, 0.1, false_activations=5, notify=said.append)
    command = np.array([stream.push(row)[0] for row in new.probabilities])
    fired = (np.diff(command, prepend=0) != 0) & (command != 0) & (new.label == 0)
    assert found["plain"]["false_activations"] > 50 and 0 < fired.sum() / ((new.label == 0).sum() / 600) < 6.5
    assert (command == new.label).mean() > 0.75 and "--rest a" in said[0]
    with pytest.raises(InputError, match="cannot vouch"):
        decisions.stream(answers.classes, 0.1, false_activations=0.001)


def test_mne_opens_the_annotations(night, tmp_path):
    trials = trials_of(night[0], slice(600))
    first, _ = write_annotations(tmp_path / "night.txt", trials.y, trials)
    read = mne.read_annotations(first)
    assert (
        np.repeat(list(read.description), (read.duration / 30).round().astype(int)).tolist() == trials.y[:300].tolist()
    )
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds something else"):
        write_annotations(tmp_path / "notes.txt", trials.y[:300], trials.take(slice(300)))
