"""`prepare` gives the trials that reading gives, resumes, and adds people without touching the others."""

import errno
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from autotransfer.cli import app
from autotransfer.cli.prepare import trials_for_search
from autotransfer.errors import InputError, SearchError
from autotransfer.execution import preparing
from autotransfer.reading import prepare_store as module
from autotransfer.reading.people import People
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.reading.prepare_store import prepare_store
from autotransfer.reading.read import read_trials
from autotransfer.request import Request, Services
from autotransfer.trials.lazy import LazySignal
from autotransfer.trials.memory import memory_limited
from autotransfer.trials.store import Location, Shards

NAMES = ("C3", "Cz", "C4")
CUT = {"pattern": "{subject}_{session}.csv", "sfreq": 100, "window": [0, 1], "band": [5, 30]}


def save(folder, name, factor=1.0, channels=NAMES, seed=None):
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(seed or list(name.encode()))
    X = factor * rng.standard_normal((12, len(channels), 64))
    np.savez(folder / f"{name}.npz", X=X, y=np.arange(12) % 2, sfreq=64, ch_names=channels, age=np.full(12, X.size))


@pytest.fixture
def study(tmp_path):
    for name in "bdfh":
        save(tmp_path / "study", name)
    return tmp_path / "study"


@pytest.fixture
def store(tmp_path):
    return Location(tmp_path / "store")


def assert_same(store, source, options=None):
    stored, read = (check_for_training(each) for each in (read_trials(store.name), read_trials(source, options)))
    assert isinstance(stored.X, LazySignal)
    np.testing.assert_array_equal(stored.X[:], read.X)
    pd.testing.assert_frame_equal(stored.metadata, read.metadata)
    assert (stored.fingerprints(), stored.layout) == (read.fingerprints(), read.layout)
    assert sorted(stored.warnings) == sorted(read.warnings)


def stamps(store):
    return {file.name: (file.stat().st_ino, file.stat().st_mtime_ns) for file in (store.folder / "shards").iterdir()}


def watch_reading(monkeypatch, fail_at=None):
    names, read = [], People.read

    def watched(people, name):
        if name == fail_at:
            raise KeyboardInterrupt
        names.append(name)
        return read(people, name)

    monkeypatch.setattr(People, "read", watched)
    return names


def test_recordings_with_two_sessions_a_person(tmp_path, store):
    rng = np.random.default_rng(0)
    (tmp_path / "study").mkdir()
    for name in ("anna_1", "anna_2", "ben_1", "ben_2", "cleo_1"):
        columns = {channel: rng.standard_normal(800) for channel in NAMES} | {"label": np.repeat(["a", "b"], 400)}
        pd.DataFrame(columns).to_csv(tmp_path / "study" / f"{name}.csv", index=False)
    assert prepare_store(tmp_path / "study", CUT, store).written == ["anna", "ben", "cleo"]
    assert_same(store, tmp_path / "study", CUT)
    with pytest.raises(InputError, match="--band cannot apply"):
        read_trials(store.name, {"band": [8, 12]})
    with pytest.raises(InputError, match=r"was made with --band \[5, 30\]"):
        prepare_store(tmp_path / "study", CUT | {"band": [8, 12]}, store)


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
def test_one_file_whose_people_are_interleaved_keeps_its_order(tmp_path, store, write):
    rng = np.random.default_rng(0)
    write(
        tmp_path / "all.npz", X=rng.standard_normal((60, 2, 40)), y=np.arange(60) % 2, subject=rng.integers(4, size=60)
    )
    assert len(prepare_store(tmp_path / "all.npz", {}, store).written) == 4
    assert_same(store, tmp_path / "all.npz")


def test_the_first_people_do_not_decide_the_unit_or_the_channels(tmp_path, store):
    for name in "abcdefg":
        save(tmp_path / "study", name, *((1e6, (*NAMES, "Pz")) if name in "abc" else ()))
    prepare_store(tmp_path / "study", {}, store)
    assert_same(store, tmp_path / "study")
    assert read_trials(store.name).ch_names == NAMES


def test_adding_people_reads_and_touches_no_others(study, store, monkeypatch):
    prepare_store(study, {}, store)
    before, read = stamps(store), watch_reading(monkeypatch)
    save(study, "c", channels=NAMES[::-1])
    done = prepare_store(study, {}, store)
    assert read == done.written == ["c.npz"] and before.items() < stamps(store).items()
    assert_same(store, study)


def test_people_from_another_folder_are_added_but_replace_no_one(study, store, tmp_path):
    prepare_store(study, {}, store)
    save(tmp_path / "later", "x")
    save(tmp_path / "later", "y", factor=1000)
    assert len(prepare_store(tmp_path / "later", {}, store).others) == 4
    trials = read_trials(store.name)
    assert set(trials.subject) == set("bdfhxy") and trials.X[trials.subject == "y"].std() < 2
    save(tmp_path / "later", "b", seed=5)
    with pytest.raises(InputError, match="has other trials under the name 'b"):
        prepare_store(tmp_path / "later", {}, store)
    assert read_trials(store.name).fingerprints() == trials.fingerprints()


def test_a_changed_file_or_table_beside_it_is_read_again(study, store):
    prepare_store(study, {}, store)
    save(study, "d", seed=5)
    (study / "participants.tsv").write_text("participant_id\tsite\nb\tx\nd\tx\nf\ty\nh\ty\n")
    assert prepare_store(study, {}, store).written == ["d.npz"]
    assert_same(store, study)
    assert "site" in read_trials(store.name).columns


def test_it_resumes(study, store, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        watch_reading(patch, fail_at="h.npz")
        prepare_store(study, {}, store)
    with pytest.raises(InputError, match="is unfinished"):
        read_trials(store.name)
    read = watch_reading(monkeypatch)
    prepare_store(study, {}, store)
    assert read == ["h.npz"]
    assert_same(store, study)


def test_a_full_disk_is_named_and_loses_nothing(study, store, monkeypatch):
    def until_full(location, file, X):
        if len(location.sizes("shards")) == 2:
            raise OSError(errno.ENOSPC, "")
        return write(location, file, X)

    write = module.write_shard
    with monkeypatch.context() as patch, pytest.raises(SearchError, match="The disk is full"):
        patch.setattr(module, "write_shard", until_full)
        prepare_store(study, {}, store)
    assert len(prepare_store(study, {}, store).kept) == 2
    assert_same(store, study)


def test_too_small_a_disk_is_refused_before_a_shard_is_written(study, store, monkeypatch):
    usage = module.shutil.disk_usage(study)
    monkeypatch.setattr(module.shutil, "disk_usage", lambda _: usage._replace(free=1000))
    with pytest.raises(InputError, match=r"needs about 0.0\d+ MB more"):
        prepare_store(study, {}, store)
    assert not store.sizes("shards")


@pytest.mark.parametrize("folder", ["shards", "receipts"])
def test_preparing_again_mends_damage(study, store, folder):
    prepare_store(study, {}, store)
    file = sorted((store.folder / folder).iterdir())[1]
    file.write_bytes(file.read_bytes()[:-9] + b"\xff" * 9)
    assert prepare_store(study, {}, store).written == ["d.npz"]
    assert_same(store, study)


def test_a_folder_that_holds_something_else_is_refused(study):
    with pytest.raises(InputError, match="is no store, and holds"):
        prepare_store(study, {}, Location(study))


def test_the_checks_of_a_search_read_only_a_sample(study, store, monkeypatch):
    for name in "ijklmnopqrstuvw":
        save(study, name)
    prepare_store(study, {}, store)
    trials = read_trials(store.name)
    monkeypatch.setattr(Shards, "read", lambda *_: pytest.fail("the signal was read"))
    assert trials.fingerprints()["signals"] and len(trials.X.power) == len(trials)


def test_a_store_takes_a_models_channels_and_unit(study, store):
    prepare_store(study, {}, store)
    read = check_for_training(read_trials(study))
    layout = replace(read.layout, channels=2, ch_names=("C4", "C3"), amplitude=1e-6, covariance=None)
    np.testing.assert_allclose(read_trials(store.name, layout=layout).X[:], read.X[:, [2, 0]] * 1e-6, rtol=1e-6)


def test_a_store_does_not_repeat_the_steps_of_a_model_that_it_has_had(study, store):
    steps = {"scale": 3, "band": [5, 20], "reference": "Cz"}
    prepare_store(study, steps, store)
    read = check_for_training(read_trials(study, steps))
    np.testing.assert_array_equal(read_trials(store.name, layout=read.layout).X[:], read.X)


def test_another_column_of_a_store_can_be_the_target(study, store):
    (study / "participants.tsv").write_text("participant_id\tspeed\nb\t1.5\nd\t0.5\nf\t\nh\t2.25\n")
    prepare_store(study, {}, store)
    stored, read = (read_trials(source, {"target": "speed"}) for source in (store.name, study))
    assert stored.task == "regression" and stored.fingerprints() == read.fingerprints()


def test_a_search_makes_a_store_only_of_what_does_not_fit(study, tmp_path):
    request = Request(tmp_path / "run")
    in_memory = trials_for_search(str(study), {}, request)
    assert isinstance(in_memory.X, np.ndarray) and not request.out.exists()
    with memory_limited("400KB"):
        stored = trials_for_search(str(study), {}, request)
    assert isinstance(stored.X, LazySignal) and stored.fingerprints() == in_memory.fingerprints()
    (study / "h.npz").unlink()
    assert set(trials_for_search(str(study), {}, request).subject) == set("bdf")


def test_a_person_who_does_not_fit_is_refused_with_the_size(study, tmp_path):
    with (
        memory_limited("20KB"),
        pytest.raises(InputError, match=r"would take 0.0\d+ MB.*even in a store.*Raise --memory"),
    ):
        trials_for_search(str(study), {}, Request(tmp_path / "run"))


def test_the_command_says_what_it_wrote(study, store):
    ran = CliRunner().invoke(app, ["prepare", str(study), "--out", store.name])
    assert "holds 48 trials of 4 subjects: 3 channels × 64 samples" in ran.output and "4 written" in ran.output


@pytest.mark.slow
def test_processes_write_the_same_store(study, store, monkeypatch):
    monkeypatch.setattr(preparing, "WORTH_SECONDS", 0)
    read = watch_reading(monkeypatch)
    prepare_store(study, {}, store, spread=preparing.spread_for(Services(workers=2)))
    assert "h.npz" not in read
    assert_same(store, study)
