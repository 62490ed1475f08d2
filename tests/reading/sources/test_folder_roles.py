"""Whose each recording is, what was done in it, and whether it is somebody else's."""

import numpy as np
import pytest

from autotransfer.errors import InputError
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.reading.read import read_trials
from autotransfer.reading.sources import patterns
from tests.reading.recordings import warned
from tests.reading.writers import edf, noise, table

CUES = [(1, 0, "left"), (3, 0, "right")]
CUT = {"events": "left,right", "window": (0, 1)}


def write(root, names, cues=CUES):
    for seed, name in enumerate(names):
        edf(root / f"{name}.edf", dict(zip(("C3", "C4"), noise(2, 250, seed), strict=True)), 50, cues)
    return root


@pytest.mark.parametrize(
    ("form", "people", "others", "are_sessions"),
    [
        ("{other}/{person}", ["S01", "S02", "S03"], ["session1", "session2", "session3"], True),
        ("{other}/{person}/task", ["anna", "ben"], ["day 1", "day 2"], True),
        ("{other}/{person}", ["anna", "ben", "carl"], ["pre", "post"], True),
        ("{other}/{person}", ["P1", "P2", "P3"], ["2024-01-08", "2024-02-12"], True),
        ("{other}/{person}", ["anna", "ben", "carl"], ["2024-01-08", "2024-02-12", "2024-03-11"], True),
        ("{other}/{person}_mi", ["subject1", "subject2"], ["run1", "run2"], False),
        ("{other}/{person}", ["anna", "ben"], ["eyes_open", "eyes_closed"], False),
        ("{other}/{person}", ["S01", "S02", "S03"], ["faces", "houses"], False),
        ("{other}/{person}", ["anna", "ben"], ["fist", "wave", "point"], False),
        ("{person}/{other}", ["AD", "JK", "MS"], ["faces", "houses"], False),
        ("{other}/{person}", ["subject01", "subject02"], ["s1", "s2"], False),
        ("{person}/{other}", ["s1", "s2"], ["p1", "p2"], False),
        ("raw/{person}/{other}/eeg", ["anna", "ben"], ["ses-1", "ses-2"], True),
        ("{person}/{other}/eeg", ["anna", "ben"], ["monday", "friday"], True),
    ],
)
def test_session_run_and_class_folders_are_never_subjects(tmp_path, form, people, others, are_sessions):
    names = {form.format(person=person, other=other): (person, other) for person in people for other in others}
    trials = read_trials(write(tmp_path, names), CUT)
    whose, when = zip(*(names[file.removesuffix(".edf")] for file in trials.file), strict=True)
    assert tuple(trials.subject) == whose and (not are_sessions or tuple(trials.session) == when)


def test_a_date_is_a_subject_where_one_person_came_a_day(tmp_path):
    days = ["2024-01-08", "2024-01-09"]
    trials = read_trials(write(tmp_path, [f"{day}/run{run}" for day in days for run in (1, 2)]), CUT)
    assert sorted(set(trials.subject)) == days


@pytest.mark.parametrize("folders", [("session1", "session2"), ("left", "right"), ("run1", "run2")])
def test_where_no_name_is_a_persons_the_user_is_asked(tmp_path, folders):
    with pytest.raises(InputError, match="whose each file is"):
        read_trials(write(tmp_path, [f"{folder}/recording" for folder in folders]), CUT)


@pytest.mark.parametrize(
    "names", [("A01T", "A01E", "A02T", "A02E"), ("SC4001E0-PSG", "SC4002E0-PSG", "SC4011E0-PSG", "SC4012E0-PSG")]
)
def test_the_suggested_pattern_gives_a_persons_two_sessions_one_name(names):
    files = [f"{name}.edf" for name in names]
    first, second, third, fourth = (patterns.match(patterns.guess(files), file)["subject"] for file in files)
    assert first == second != third == fourth


def test_a_small_table_of_notes_among_recordings_is_passed_over_and_named(tmp_path):
    for seed, person in enumerate(("anna", "ben", "carl")):
        table(tmp_path / person / "a.csv", {"time": np.arange(500) / 50, "C3": noise(1, 500, seed)[0], "label": "rest"})
    table(tmp_path / "people.csv", {"name": ["anna", "ben", "carl"], "age": [31, 45, 28]})
    trials = read_trials(tmp_path, {"window": (0, 1)})
    assert len(trials) == 30 and warned(trials, "no recording", "people.csv")


def bids(root, tasks, people=2, cues=CUES):
    names = [f"sub-0{n}/eeg/sub-0{n}_task-{task}_eeg" for n in range(1, people + 1) for task in tasks]
    (write(root, names, cues) / "dataset_description.json").write_text("{}")
    return root


def test_two_bids_tasks_are_not_pooled_in_silence(tmp_path):
    pooled = read_trials(bids(tmp_path, ["execution", "imagery"]), CUT)
    assert warned(pooled, "execution, imagery", "--pattern '*task-execution*'")
    one = read_trials(tmp_path, CUT | {"pattern": "*task-execution*"})
    assert len(one) == len(pooled) / 2 and not warned(one, "pooled")


def test_a_label_comes_from_the_table_of_participants(tmp_path):
    people = {"participant_id": ["sub-03", "sub-01", "sub-02"], "Group": ["n/a", "patient", "control"]}
    table(bids(tmp_path, ["rest"], 3, ()) / "participants.tsv", people, delimiter="\t")
    trials = check_for_training(read_trials(tmp_path, {"label_column": "group", "window": (0, 1)}))
    assert set(zip(trials.subject, trials.y, strict=True)) == {("01", "patient"), ("02", "control")}
    assert warned(trials, "no group", "03") and warned(trials, "one class", "2 people")


def test_events_say_where_the_trials_are_when_the_label_is_the_persons(tmp_path):
    people = {"participant_id": ["sub-01", "sub-02"], "group": ["patient", "control"]}
    table(bids(tmp_path, ["rest"]) / "participants.tsv", people, delimiter="\t")
    trials = read_trials(tmp_path, CUT | {"label_column": "group"})
    assert trials.y.tolist() == ["patient"] * 2 + ["control"] * 2 and trials.onset.tolist() == [1, 3] * 2
    renamed = read_trials(tmp_path, CUT | {"label_column": "group", "events": "patient=ill,control=well"})
    assert renamed.y.tolist() == ["ill"] * 5 + ["well"] * 5


@pytest.mark.parametrize("empty", ["session", "label"])
def test_an_empty_manifest_cell_costs_no_other_row_its_value(tmp_path, empty):
    rows = {"file": ["a.edf", "b.edf", "c.edf"], "subject": list("xxy"), "session": list("121"), "label": list("pqp")}
    rows[empty][0] = ""
    trials = read_trials(table(write(tmp_path, "abc", ()) / "list.csv", rows), {"window": (0, 5)})
    assert trials.session[-2:].tolist() == ["2", "1"] and trials.y[-2:].tolist() == ["q", "p"]
    assert warned(trials, f"The {empty} is empty", "row 2")


@pytest.mark.parametrize(("kept", "gain"), [(slice(50, None), 1), (slice(333, 1833), 1), (slice(7, 1007), 100)])
def test_a_copy_is_caught_when_shifted_cropped_or_rescaled(tmp_path, kept, gain):
    signals = {"anna": noise(2, 3000, 1), "ben": noise(2, 3000, 2), "carl": gain * noise(2, 3000, 1)[:, kept]}
    for person, (first, second) in signals.items():
        edf(tmp_path / person / "a.edf", {"C3": first, "C4": second}, 50, CUES)
    trials = read_trials(tmp_path, CUT | {"band": (1, 20)})
    with pytest.raises(InputError, match="anna and carl"):
        check_for_training(trials)
    assert len(check_for_training(trials.take(trials.subject != "carl"))) == 4


def test_people_who_share_only_mains_hum_are_no_copies(tmp_path):
    hum = 3000 * np.sin(2 * np.pi * 50 / 256 * np.arange(2560))
    for seed, person in enumerate(("anna", "ben", "carl")):
        first, second = hum + noise(2, 2560, seed) / 2
        edf(tmp_path / person / "a.edf", {"C3": first, "C4": second}, 256, CUES)
    assert read_trials(tmp_path, CUT).shared_signal == ()
