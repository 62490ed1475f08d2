"""The package's own files: where the built-in spaces and the report's template are, and a copy of it all."""

import shutil
from pathlib import Path


def bundled(folder: str) -> Path:
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def copy_package(folder: Path) -> None:
    """Write `folder`/autotransfer, laid out as in a wheel."""
    package = folder / "autotransfer"
    shutil.copytree(Path(__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("search_spaces", "dashboards"):
        shutil.copytree(bundled(name), package / name, dirs_exist_ok=True)
