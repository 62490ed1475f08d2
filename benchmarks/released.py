"""The code of the last release, from the git history, for the benchmarks that compare with it."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE = "94e5717"
ROOT = Path(__file__).parents[1]


@contextmanager
def released() -> Iterator[Path]:
    """A folder that holds it. Run it with that folder as the working one and as PYTHONPATH."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)
