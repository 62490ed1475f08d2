"""Copy this package's code, for a machine where it is not installed."""

import shutil
from pathlib import Path

from autotransfer.resources import bundled


def copy_package(folder: Path) -> None:
    """Write `folder`/autotransfer, laid out as in a wheel."""
    package = folder / "autotransfer"
    shutil.copytree(Path(__file__).parents[1], package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("search_spaces", "dashboards"):
        shutil.copytree(bundled(name), package / name, dirs_exist_ok=True)
