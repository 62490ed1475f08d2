"""Searches run as a user runs them, for the benchmarks that judge a whole one."""

import json
import os
import subprocess
import sys
from pathlib import Path


def trials_folder() -> Path:
    folder = os.environ.get("AUTOTRANSFER_TEST_DATA")
    if not folder:
        sys.exit("Set AUTOTRANSFER_TEST_DATA to the folder that holds trials/.")
    return Path(folder) / "trials"


def search(data: Path, out: Path, *flags: object) -> dict:
    """The summary. A search that has finished is not run again, and one that has not is resumed."""
    if not (out / "summary.json").exists():
        command = [sys.executable, "-m", "autotransfer", "search", data, "--out", out, *flags]
        subprocess.run(list(map(str, command)), check=True, stdout=sys.stderr)
    return json.loads((out / "summary.json").read_text())
