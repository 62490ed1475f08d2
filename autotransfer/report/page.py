"""report.html."""

from pathlib import Path

from autotransfer.search.folder import RunFolder
from autotransfer.search.results import Results


def write_report(results: Results, folder: RunFolder) -> Path:
    return folder.path / "report.html"
