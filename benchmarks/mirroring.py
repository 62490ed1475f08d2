"""The CPU time that copying a short search into MLflow and Optuna costs: to start and end, and for each fit.

Run: python -m benchmarks.mirroring
"""

import os
import shutil
import sqlite3
import tempfile
from contextlib import chdir, closing
from pathlib import Path

from autotransfer.progress import Observer
from autotransfer.request import Services
from autotransfer.store.folder import RunFolder
from autotransfer.switches import stay_local
from autotransfer.tracking.mirror_files import create_embedded, kept_file
from autotransfer.tracking.mirrors import mirrored

STORED = Path(__file__).parents[1] / "tests" / "formats" / "1" / "run"
MORE_FITS = 200
# The first fit again under another seed, without curves, as a closed-form fit has none.
ANOTHER_FIT = """
INSERT INTO autotransfer_fits (search, stage, config, fold, seed, finished, seconds, scores, metrics, curves)
SELECT search, stage, config, fold, ?, finished, seconds, scores, metrics, '{}' FROM autotransfer_fits WHERE number = 1
"""


def follower_cpu_seconds(more_fits: int, through_client: bool = False) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(STORED, Path(scratch, "run"))
        with closing(sqlite3.connect(folder / "ledger.db")) as ledger, ledger:
            ledger.executemany(ANOTHER_FIT, [(-seed,) for seed in range(1, more_fits + 1)])
        with chdir(folder):
            uri = create_embedded("mlflow.db").replace("///", f"///{folder}/") if through_client else None
        before = os.times()
        with mirrored(RunFolder(folder), Services(tracking_uri=uri), Observer()):
            pass
        after = os.times()
        with closing(sqlite3.connect(folder / "mlflow.db")) as runs:
            assert runs.execute("SELECT count(*) FROM runs WHERE status = 'FINISHED'").fetchone()[0] > more_fits
    return after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    stay_local()
    for library in ("mlflow", "optuna"):
        kept_file(library).unlink(missing_ok=True)
    first, few, many = follower_cpu_seconds(0), follower_cpu_seconds(0), follower_cpu_seconds(MORE_FITS)
    print(f"{few:.1f} CPU s for a search of a few fits, and {1000 * (many - few) / MORE_FITS:.1f} ms for each more")
    print(f"{first:.1f} CPU s for the first search after installing, which creates the empty databases")
    few, many = follower_cpu_seconds(0, True), follower_cpu_seconds(MORE_FITS, True)
    print(f"Through MLflow's client: {few:.1f} CPU s, and {1000 * (many - few) / MORE_FITS:.1f} ms for each more fit")


if __name__ == "__main__":
    main()
