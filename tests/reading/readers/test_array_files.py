import io
import pathlib
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from autotransfer.errors import InputError
from autotransfer.reading.preparation.checks import check_for_training
from autotransfer.reading.read import read_trials
from tests.reading.recordings import NAMES, arrays, warned

GOOD = arrays()


def npz(path, **changes):
    np.savez(path, **{key: value for key, value in (GOOD | changes).items() if value is not None})
    return path


def mat73(path, variables):
    """What MATLAB writes with -v7.3: HDF5 after a text header, axes reversed, text as UTF-16 in cells."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for key, value in variables.items():
            if isinstance(value, list):
                cells = [
                    file.create_dataset(f"#refs#/{key}{i}", data=np.uint16([[ord(c)] for c in text]))
                    for i, text in enumerate(value)
                ]
                for cell in cells:
                    cell.attrs["MATLAB_class"] = np.bytes_("char")
                item = file.create_dataset(key, data=[[cell.ref for cell in cells]], dtype=h5py.ref_dtype)
            else:
                item = file.create_dataset(key, data=np.atleast_2d(value).astype(float).T)
            item.attrs["MATLAB_class"] = np.bytes_("cell" if isinstance(value, list) else "double")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize(
    ("given", "kept"),
    [([-7, 10**12], [-7, 10**12]), (["007", "NA"], ["007", "NA"]), ([b"a", b"b"], ["a", "b"]), ([1.0, 2.0], [1, 2])],
)
def test_labels_and_subjects_keep_the_users_names(tmp_path, given, kept):
    trials = read_trials(npz(tmp_path / "a.npz", y=np.resize(given, (36, 1)), subject=np.repeat(given, 18)))
    assert repr(trials.y[:2].tolist()) == repr(trials.subject[[0, -1]].tolist()) == repr(kept)
    np.testing.assert_array_equal(trials.X, GOOD["X"])
    assert trials.recipe == {}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": None}, "no 'X': it holds y, subject"),
        ({"y": None}, "'y' is missing"),
        ({"subject": None}, "'subject' is missing"),
        ({"X": GOOD["X"][:, 0]}, r"shape \(36, 50\).*three dimensions"),
        ({"X": GOOD["X"][:0]}, "empty"),
        ({"X": GOOD["X"][1:]}, "35 trials but subject has 36"),
        ({"X": GOOD["X"] * 1j}, "complex"),
        ({"X": GOOD["X"] * 0}, "constant"),
        ({"X": np.where(np.arange(36)[:, None, None] == 7, np.nan, GOOD["X"])}, "NaN.*first in trial 7"),
        ({"X": GOOD["X"].astype(float) * 1e300}, "infinite"),
        ({"y": GOOD["y"][1:]}, "36 trials but y has 35"),
        ({"y": np.eye(2)[np.arange(36) % 2]}, "one-hot"),
        ({"y": np.resize([1, np.nan], 36)}, "y is empty or NaN for 18"),
        ({"y": np.zeros(36, int)}, "only one class"),
        ({"y": np.arange(36)}, "--task regression"),
        ({"y": GOOD["y"].astype(object)}, "'y' is a pickled object array"),
        ({"sfreq": -1}, "sfreq is -1"),
        ({"ch_names": ["a", "b"]}, "2 names and X has 4"),
        ({"ch_names": list("abca")}, "called 'a'"),
    ],
)
def test_bad_input_names_the_file_and_the_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"bad\.npz.*{message}"):
        check_for_training(read_trials(npz(tmp_path / "bad.npz", **changes)))


def test_nothing_is_unpickled_and_other_keys_do_not_matter(tmp_path):
    class Touch:
        def __reduce__(self):
            return pathlib.Path.touch, (tmp_path / "unpickled",)

    assert len(read_trials(npz(tmp_path / "a.npz", notes=np.array([Touch()])))) == 36
    with pytest.raises(InputError, match="pickled"):
        read_trials(npz(tmp_path / "a.npz", X=np.array([Touch()])))
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("share", [0.001, 0.5, 0.99])
def test_a_truncated_file_is_refused(tmp_path, suffix, share):
    path = tmp_path / f"cut{suffix}"
    npz(path) if suffix == ".npz" else savemat(path, GOOD)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(InputError, match="truncated"):
        read_trials(path)


def test_a_declared_size_beyond_memory_is_refused_unread(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 3})
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    with h5py.File(tmp_path / "huge.mat", "w") as file:
        file.create_dataset("X", (10**5,) * 3, float, chunks=(8, 8, 8))
    for name in ("huge.npz", "huge.mat"):
        with pytest.raises(InputError, match=f"{name}.*GiB.*memory"):
            read_trials(tmp_path / name)


def test_a_folder_holds_a_file_a_subject(tmp_path):
    X, y = GOOD["X"], GOOD["y"][:12]
    np.savez(tmp_path / "007.npz", X=X[:12], y=y, ch_names=NAMES)
    np.savez(tmp_path / "B.npz", X=X[12:24, ::-1], y=y, ch_names=NAMES[::-1])
    np.savez(tmp_path / "NA.npz", X=X[24:, :, :-1], y=y, ch_names=NAMES)
    trials = read_trials(tmp_path)
    assert trials.subject[::12].tolist() == ["007", "B", "NA"] and warned(trials, "last sample", "12 in NA.npz")
    np.testing.assert_array_equal(trials.X[:, :, :-1], X[:, :, :-1])
    np.savez(tmp_path / "NA.npz", X=X[24:, :, :40], y=y, ch_names=NAMES)
    with pytest.raises(InputError, match=r"NA\.npz has trials of 40 samples"):
        read_trials(tmp_path)


def test_the_reading_flags_apply_to_arrays(tmp_path):
    path = npz(tmp_path / "a.npz", y=np.arange(36) % 3)
    trials = read_trials(path, {"events": "0=rest,2=go", "channels": "3,0", "window": (0.1, 0.3), "sfreq": 100})
    np.testing.assert_array_equal(trials.X, GOOD["X"][np.arange(36) % 3 != 1][:, [3, 0], 10:30])
    assert set(trials.y) == {"rest", "go"} and warned(trials, "Left out 12 trials labelled 1")
    with pytest.raises(InputError, match="Pass --sfreq"):
        read_trials(path, {"band": (8, 30)})
    with pytest.raises(InputError, match="has the event '5'"):
        read_trials(path, {"events": "0,5"})


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0), (2, 1, 0)])
@pytest.mark.parametrize("version", ["5", "5 struct", "7.3"])
def test_matlab_files_with_trials_on_any_axis(tmp_path, version, axes):
    variables = {"data": GOOD["X"].transpose(axes), "labels": GOOD["y"].tolist(), "fs": 100.0, "channels": list(NAMES)}
    variables["subject"] = np.repeat([1.0, 2, 3], 12)
    if version == "7.3":
        mat73(tmp_path / "a.mat", variables)
    else:
        savemat(tmp_path / "a.mat", {"study": variables} if "struct" in version else variables)
    trials = read_trials(tmp_path / "a.mat")
    np.testing.assert_array_equal(trials.X, GOOD["X"])
    assert (trials.y.tolist(), trials.sfreq, trials.ch_names) == (GOOD["y"].tolist(), 100, NAMES)
    assert repr(trials.subject[::12].tolist()) == "[1, 2, 3]"


def test_a_matlab_file_of_one_channel_keeps_its_axis(tmp_path):
    savemat(tmp_path / "a.mat", GOOD | {"X": GOOD["X"][:, :1]})
    assert read_trials(tmp_path / "a.mat").X.shape == (36, 1, 50)


def test_a_continuous_matlab_recording_with_a_label_a_sample(tmp_path):
    emg = np.random.default_rng(0).normal(size=(600, 3))
    savemat(tmp_path / "a.mat", {"emg": emg, "restimulus": np.repeat([0.0, 1, 2], 200), "subject": 4.0})
    options = {"label_column": "restimulus", "sfreq": 100, "window": (0, 1), "events": "1=open,2=fist"}
    trials = read_trials(tmp_path / "a.mat", options)
    np.testing.assert_allclose(trials.X, emg[200:].reshape(4, 100, 3).transpose(0, 2, 1), rtol=1e-6)
    assert trials.y.tolist() == ["open", "open", "fist", "fist"] and set(trials.subject) == {"4"}


def test_file_names_that_look_like_sessions_are_pointed_out(tmp_path):
    for index, name in enumerate(["S1_day1", "S1_day2", "S2_day1"]):
        np.savez(tmp_path / name, X=GOOD["X"][index::3], y=GOOD["y"][index::3])
    assert warned(read_trials(tmp_path), "names suggest 2", "--pattern 'S{subject}_*'")
    assert set(read_trials(tmp_path, {"pattern": "S{subject}_*"}).subject) == {"1", "2"}
