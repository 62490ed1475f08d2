"""A personal model is never lost, and a damaged one is never used."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest

from autotransfer import InputError, load
from autotransfer.models import files
from tests.searching import write_npz


class Killed(BaseException):
    pass


@pytest.fixture(scope="module")
def personal(model, new_people):
    return [model.calibrate(person.take(slice(size))) for person, size in zip(new_people, (12, 18, 24), strict=False)]


@pytest.mark.parametrize("replacing", [True, False])
def test_a_kill_at_any_step_leaves_a_whole_model_or_room_to_try_again(personal, searched, tmp_path, replacing):
    real, found = os.replace, set()
    for last in count():
        folder, steps = tmp_path / str(last), count()
        if replacing:
            personal[0].save(folder)

        def dying(*paths, last=last, steps=steps):
            if next(steps) == last:
                raise Killed
            real(*paths)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "replace", dying)
            try:
                personal[1].save(folder)
                break
            except Killed:
                pass
        found.add(load(folder).labelled_trials.sum() if (folder / "model.json").exists() else None)
        files.check_personal_destination(folder, searched)
        personal[2].save(folder)
        assert load(folder).labelled_trials.sum() == 24 and len(list(folder.iterdir())) == 3
    assert found == {12 if replacing else None, 18}


def test_a_full_disk_is_explained_and_leaves_the_old_model(personal, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    personal[0].save(tmp_path)
    monkeypatch.setattr(files, "write_json", full)
    with pytest.raises(InputError, match="No space left"):
        personal[1].save(tmp_path)
    assert load(tmp_path).labelled_trials.sum() == 12 and len(list(tmp_path.iterdir())) == 3


def test_calibrate_keeps_the_model_that_it_replaces(personal, searched, new_people, command, tmp_path):
    personal[0].save(tmp_path / "anna")
    code, out, _ = command(
        "calibrate", searched, write_npz(tmp_path / "b.npz", new_people[1]), "--out", tmp_path / "anna"
    )
    assert code == 0 and "anna.earlier-1" in out
    assert [load(tmp_path / name).labelled_trials.sum() for name in ("anna.earlier-1", "anna")] == [12, 60]


def test_several_at_once_lose_none(personal, tmp_path):
    def save(model):
        with files.writing(tmp_path / "anna"):
            files.keep_earlier(tmp_path / "anna")
            model.save(tmp_path / "anna")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(save, personal))
    assert sorted(load(folder).labelled_trials.sum() for folder in tmp_path.iterdir()) == [12, 18, 24]


@pytest.mark.parametrize("name", [files.WEIGHTS, files.PERSON])
def test_a_half_zeroed_file_is_refused(personal, tmp_path, name):
    personal[0].save(tmp_path)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2].ljust(len(content), b"\0"))
    with pytest.raises(InputError, match=f"{name} does not match its checksum"):
        load(tmp_path)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda d: d["classes"].pop(),
        lambda d: d.update(classes=["a", "a", "b"]),
        lambda d: d.update(weights=[1.0] * 9),
        lambda d: d["networks"].pop(),
        lambda d: d["layout"].update(channels=5),
        lambda d: d["layout"].update(sfreq=100),
        lambda d: d["layout"]["ch_names"].pop(),
        lambda d: d.pop("checksums"),
        lambda d: d.update(task="ranking"),
    ],
)
def test_an_inconsistent_description_gets_a_message(searched, tmp_path, spoil):
    path = shutil.copytree(searched / "model", tmp_path / "model") / "model.json"
    spoil(description := json.loads(path.read_text()))
    path.write_text(json.dumps(description))
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path)


def test_the_same_trials_given_twice_count_once(personal, new_people, tmp_path):
    anna = new_people[0]
    personal[0].save(tmp_path)
    with pytest.warns(UserWarning, match="12 labelled trials had been given before"):
        twice = load(tmp_path).calibrate(anna.take(slice(12)))
    assert twice.labelled_trials.sum() == 12
    np.testing.assert_allclose(twice.predict_proba(anna.X), personal[0].predict_proba(anna.X), atol=1e-6)
