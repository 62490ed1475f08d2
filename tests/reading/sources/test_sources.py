import shutil
import unicodedata

import pytest

from autotransfer.errors import InputError
from autotransfer.reading.read import read_trials
from autotransfer.reading.sources import patterns
from tests.reading.recordings import CUT, assert_signals, expected, raw, save, study, warned


def test_litter_and_circular_links_are_passed_over(tmp_path):
    study(tmp_path)
    for name in (".DS_Store", "a/._run_raw.fif", "__MACOSX/a/x.edf", "README.txt", "b/run-ica.fif", "out/ledger.db"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(b"\0\5\26\7")
    (tmp_path / "out" / "scores.csv").write_text("stage,config\n")
    (tmp_path / "a" / "up").symlink_to(tmp_path)
    seen = []
    trials = read_trials(tmp_path, CUT, progress=lambda *step: seen.append(step))
    assert len(trials) == 12 and not trials.warnings
    assert seen == [(index, 3, f"{subject}/run_raw.fif") for index, subject in enumerate("abc")]


def test_subfolders_are_subjects_and_sessions_in_natural_order(tmp_path):
    for seed, name in enumerate(["S10/day1", "S2/day2", "S2/day1"]):
        save(raw(seed), tmp_path / name / "r_raw.fif")
    trials = read_trials(tmp_path, CUT)
    assert list(zip(trials.subject, trials.session, strict=True))[::4] == [
        ("S2", "day1"),
        ("S2", "day2"),
        ("S10", "day1"),
    ]
    assert set(read_trials(tmp_path / "S10" / "day1", CUT).subject) == {"r"}


def test_a_folder_named_like_a_subject_is_one(tmp_path):
    for seed in range(2):
        save(raw(seed), tmp_path / "S001" / f"S001R0{seed}_raw.fif")
    assert set(read_trials(tmp_path / "S001", CUT).subject) == {"S001"}


def test_a_flat_folder_needs_a_pattern_and_suggests_one(tmp_path):
    for seed, name in enumerate(["P007_rest", "P007_task", "P010_rest", "P010_task"]):
        save(raw(seed, cues=()), tmp_path / f"{name}.fif")
    with pytest.raises(InputError, match=r"--pattern 'P\{subject\}_\{label\}'"):
        read_trials(tmp_path)
    trials = read_trials(tmp_path, {"pattern": "P{subject}_{label}", "window": (0, 1), "step": 7})
    assert trials.subject.tolist() == ["007"] * 6 + ["010"] * 6 and trials.y[:6].tolist() == ["rest"] * 3 + ["task"] * 3
    assert_signals(trials.X[3:6], expected(1, (0, 7, 14)))
    with pytest.raises(InputError, match=r"No file .* fits"):
        read_trials(tmp_path, {"pattern": "S{subject}.edf"})
    with pytest.raises(InputError, match="Did you mean 'subject'"):
        read_trials(tmp_path, {"pattern": "P{subjet}"})


@pytest.mark.parametrize(
    ("names", "subjects"),
    [
        (["S001R04.edf", "S001R08.edf", "S002R04.edf"], ["001", "001", "002"]),
        (["anna_1.edf", "anna_2.edf", "arno_1.edf"], ["anna", "anna", "arno"]),
        (["[x] 9.EDF", "[x] 10.EDF"], ["9", "10"]),
    ],
)
def test_the_suggested_pattern_finds_the_subjects(names, subjects):
    assert [patterns.match(patterns.guess(names), name)["subject"] for name in names] == subjects


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_manifest_as_excel_saves_it(tmp_path, encoding):
    save(raw(0, cues=()), tmp_path / "Daten" / unicodedata.normalize("NFD", "Müller.fif"))
    save(raw(1, cues=()), tmp_path / "Daten" / "b.fif")
    rows = [
        "Studie 2024;;;",
        ";;;",
        "File;SUBJECT;Session ;Label",
        r"Daten\Müller.fif;007;1;Ruhe",
        ";;;",
        "daten/B.FIF;NA;;=Zählen",
    ]
    (tmp_path / "list.CSV").write_bytes("\r\n".join(rows).encode(encoding))
    trials = read_trials(tmp_path / "list.CSV", {"window": (0, 5)})
    assert trials.subject.tolist() == ["007"] * 3 + ["NA"] * 3
    assert trials.y.tolist() == ["Ruhe"] * 3 + ["=Zählen"] * 3
    assert warned(trials, "cp1252") == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a/run_raw.fif,x\na/run_raw.fif,y", r"subject x \(row 2\).*subject y \(row 3\)"),
        ("a/run_raw.fif,x\ngone.edf,y", r"row 3: gone\.edf does not exist"),
        ("a/run_raw.fif,", "row 2: the subject is empty"),
        ("", "lists no files"),
    ],
)
def test_a_wrong_manifest_row_is_named(tmp_path, rows, message):
    (study(tmp_path) / "manifest.csv").write_text(f"file,subject\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_trials(tmp_path, CUT)


def test_a_dataset_file_holds_the_options_and_flags_override_it(tmp_path, monkeypatch):
    study(tmp_path / "007")
    text = "data: 007\nevents: {T1: no, T2: 1.10}\nwindow: [0, 1e0]\nDrop-Channels: [Cz]\nband:\n"
    (tmp_path / "set.yaml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    monkeypatch.chdir("/")
    trials = read_trials(tmp_path / "set.yaml")
    assert trials.X.shape == (12, 3, 100) and set(trials.y) == {"no", "1.10"}
    assert read_trials(tmp_path / "set.yaml", {"window": [0, 2]}).X.shape == (12, 3, 200)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.yaml", "data: .\nresampel: 80", r"a\.yaml: Unknown key 'resampel'. Did you mean 'resample'"),
        ("a.yaml", "data: ${NOT_SET_ANYWHERE}/x", "Set the variable NOT_SET_ANYWHERE"),
        ("a.yaml", "- 1", "keys and values"),
        ("a.yaml", "data: .", "holds no file"),
        ("a.xlsx", "PK", "not a workbook"),
        ("a.pkl", "x", "not of a kind"),
        ("a.eeg", "x", r"Name its \.vhdr"),
        ("a.edf", "", "empty"),
    ],
)
def test_what_is_not_data_is_explained(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_trials(tmp_path / name)


@pytest.fixture
def physionet_copy(tmp_path, monkeypatch):
    """An empty local copy, with the downloader replaced by one that fails."""

    def offline(*arguments, **named):
        raise ConnectionError("offline")

    monkeypatch.setattr("pooch.Pooch.fetch", offline)
    monkeypatch.setenv("MNE_DATASETS_EEGBCI_PATH", str(tmp_path))
    return tmp_path / "MNE-eegbci-data" / "files" / "eegmmidb" / "1.0.0"


def test_physionet_imagery_reads_the_local_copy(physionet_copy, real_data):
    for subject in ("S001", "S002"):
        shutil.copytree(real_data / "recordings" / "eegmmidb" / subject, physionet_copy / subject)
    trials = read_trials("physionet:imagery:2")
    assert trials.X.shape == (90, 64, 240) and set(trials.y) == {"left", "right"}
    assert set(trials.subject) == {"S001", "S002"} and trials.recipe["band"] == [8, 30]


def test_physionet_without_a_connection_or_under_a_wrong_name(physionet_copy):
    with pytest.raises(InputError, match=r"subject 1 could not be fetched \(offline\)"):
        read_trials("physionet:imagery")
    with pytest.raises(InputError, match="Use physionet:imagery"):
        read_trials("physionet:sleep")
