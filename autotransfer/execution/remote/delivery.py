"""A job's results on their way back. The Jobs API hands out nothing but logs, so they travel as a line of text."""

import base64
import binascii
import io
import shutil
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from autotransfer.errors import SearchError
from autotransfer.files import write_atomically, write_json
from autotransfer.store import schema
from autotransfer.store.database import Database, sqlite_url
from autotransfer.store.folder import RunFolder

MARK = "autotransfer-results:"
ARCHIVE = "results.zip"
TABLES = ("scores.csv", "figures.csv", "leaderboard.csv", "predictions.csv")
RESULTS = ("summary.json", *TABLES, "report.html", "space.yaml", "model")


def pack_results(folder: RunFolder, storage: str | None) -> None:
    """Zip the results with a copy of the ledger, so that `status`, `report` and `ui` work at the other end."""
    archive = io.BytesIO()
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
        # The chosen networks are in the model, and the others would be most of the download.
        copy_ledger(folder, storage, Path(scratch), without=("weights",))
        for name in ("ledger.db", "run.json"):
            files.write(Path(scratch, name), name)
        for name in filter(lambda name: (folder.path / name).exists(), RESULTS):
            for path in (folder.path / name, *(folder.path / name).rglob("*")):
                files.write(path, path.relative_to(folder.path))
    write_atomically(folder.path / ARCHIVE, archive.getvalue())


def as_text(folder: Path) -> str:
    return MARK + base64.b64encode((folder / ARCHIVE).read_bytes()).decode()


def unpack_results(log: str, out: Path) -> None:
    """Move the results from a job's log into `out`. Nothing there changes unless everything has arrived."""
    with tempfile.TemporaryDirectory(prefix=".arriving-", dir=out) as scratch:
        try:
            text = log.partition(MARK)[2].partition("\n")[0]
            zipfile.ZipFile(io.BytesIO(base64.b64decode(text))).extractall(scratch)
        except (binascii.Error, zipfile.BadZipFile):
            raise SearchError(f"The results did not arrive whole. Try again with: autotransfer attach {out}") from None
        shutil.rmtree(out / "model", ignore_errors=True)
        for name in ("ledger.db", "run.json", *RESULTS):
            if Path(scratch, name).exists():  # a job of an earlier version wrote fewer tables
                Path(scratch, name).replace(out / name)
    for stale in ("robustness.json", "mirrors.json"):
        (out / stale).unlink(missing_ok=True)


def copy_ledger(folder: RunFolder, storage: str | None, target: Path, without: tuple[str, ...]) -> None:
    """Make `target` a search's folder with a copy of the ledger, `without` some columns."""

    def copy_table(table: sa.Table) -> None:
        owner = table.c.id if table is schema.searches else table.c.search
        query = sa.select(*(column for column in table.c if column.name not in without)).where(owner == ledger.id)
        rows = ledger.database.transact(lambda source: [dict(row) for row in source.execute(query).mappings()])
        if rows:
            copy.transact(lambda target: target.execute(table.insert(), rows))

    ledger = folder.ledger(storage)
    with ledger, closing(Database(sqlite_url(target / "ledger.db"))) as copy:
        for table in schema.metadata.sorted_tables:
            copy_table(table)
    write_json(target / "run.json", folder.marker() | {"storage": None})
