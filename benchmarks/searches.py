"""Searches run as a user runs them, for the benchmarks that judge a whole one."""

import json
import os
import subprocess
import sys
from pathlib import Path

# The six sets of the classic paradigms, in trials/, and the five of other kinds, in other_kinds/.
PARADIGMS = ("eegmat", "eegmmidb_imagery", "emg_kanoga", "ssvep_exo", "uci_emg", "uci_erp")
OTHER_KINDS = ("emg_sessions", "emg_signs", "gait_parkinson", "noneeg_stress", "sleep_edf_bands")


def trials_folder() -> Path:
    folder = os.environ.get("AUTOTRANSFER_TEST_DATA")
    if not folder:
        sys.exit("Set AUTOTRANSFER_TEST_DATA to the folder that holds trials/.")
    return Path(folder) / "trials"


def set_file(name: str) -> Path:
    return trials_folder().with_name("trials" if name in PARADIGMS else "other_kinds") / f"{name}.npz"


def workers_flag(workers: str | None) -> list[str]:
    """What passes a benchmark's own `--workers` on to its searches."""
    return ["--workers", workers] if workers else []


def run(data: Path, out: Path, *flags: object) -> None:
    command = [sys.executable, "-m", "autotransfer", "search", data, "--out", out, *flags]
    subprocess.run(list(map(str, command)), check=True, stdout=sys.stderr)


def search(data: Path, out: Path, *flags: object) -> dict:
    """The summary. A search that has finished is not run again, and one that has not is resumed."""
    if not (out / "summary.json").exists():
        run(data, out, *flags)
    return json.loads((out / "summary.json").read_text())
