"""The connection to the ledger's database: its schema brought up to date, and transactions that outlast a restart."""

import random
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy.exc import ArgumentError, DBAPIError, InterfaceError, OperationalError

from autotransfer.errors import InputError, SearchError

T = TypeVar("T")

PATIENCE_SECONDS = 120
MIGRATION_LOCK = 0x4175746F
LOCKED_SECONDS = 60
# Without them, a server that vanished without a word would be waited for for hours.
TIMEOUTS = {
    "sqlite": {"timeout": 60},
    "postgresql": {"connect_timeout": 10, "keepalives_idle": 20, "keepalives_interval": 5, "tcp_user_timeout": 60_000},
}


def sqlite_url(path: Path) -> str:
    return sa.URL.create("sqlite", database=str(path.resolve())).render_as_string()


def without_password(url: str) -> str:
    parsed = _parse(url)
    bare = sa.URL.create(parsed.drivername, parsed.username, None, parsed.host, parsed.port, parsed.database)
    return bare.set(query=parsed.query).difference_update_query(["password", "sslpassword"]).render_as_string()


def _parse(url: str) -> sa.URL:
    """No message repeats the URL: where it cannot be taken apart, its password cannot be taken out."""
    try:
        parsed = sa.make_url(url)
    except (ArgumentError, ValueError):
        raise InputError("--storage is no database URL. Write it as postgresql://USER@HOST/NAME.") from None
    if parsed.get_backend_name() == "sqlite":
        if parsed.database in (None, "", ":memory:"):
            raise InputError("--storage names no file, so nothing would be kept. Write it as sqlite:///FILE.db.")
        return parsed.set(database=str(Path(str(parsed.database)).resolve()))
    if "@" in f"{parsed.host}{parsed.database}":
        raise InputError("--storage has an @ in its password. Write that as %40, or set PGPASSWORD instead.")
    # As psql and cloud consoles write it.
    return parsed.set(drivername="postgresql+psycopg") if parsed.drivername in ("postgres", "postgresql") else parsed


class Database:
    def __init__(self, url: str) -> None:
        self.name = without_password(url)
        parsed = _parse(url)
        self._embedded = parsed.get_backend_name() == "sqlite"
        timeouts = TIMEOUTS.get(parsed.get_backend_name(), {})
        unset = {name: value for name, value in timeouts.items() if name not in parsed.query}
        try:
            self._engine = sa.create_engine(parsed, hide_parameters=True, connect_args=unset)
        except (ImportError, ArgumentError) as error:
            raise InputError(
                f"No driver for {self.name} ({error}). For PostgreSQL, start the URL with postgresql://, and run "
                "pip install '.[postgres]' in AutoTransfer's folder."
            ) from None
        if self._embedded:
            self.name = str(parsed.database)
            # The driver would otherwise commit each CREATE TABLE alone, and a crash could leave half a schema.
            sa.event.listen(self._engine, "connect", lambda driver, _: setattr(driver, "isolation_level", None))
            sa.event.listen(self._engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
        self.transact(self._migrate, patience=0)

    def transact(self, work: Callable[[sa.Connection], T], patience: float = PATIENCE_SECONDS) -> T:
        """Run `work` in one transaction. It is run again while a server is away, so it must be safe to repeat."""
        began = time.monotonic()
        while True:
            try:
                with self._engine.begin() as connection:
                    return work(connection)
            except DBAPIError as error:
                waited = time.monotonic() - began
                # Of two SQLite transactions that read and then write, one has to start again.
                if self._embedded and "is locked" in str(error.orig) and waited < LOCKED_SECONDS:
                    time.sleep(random.uniform(0, 0.2))
                    continue
                away = isinstance(error, OperationalError | InterfaceError) and not self._embedded
                if not away or waited >= patience:
                    raise SearchError(
                        f"The ledger {self.name} cannot be used: {str(error.orig).splitlines()[0]}. "
                        "Once that is mended, run the same command again; no finished fit is lost."
                    ) from None
                self._engine.dispose()
                time.sleep(1)

    def shrink(self) -> None:
        """Give an embedded database's free pages back to the disk, unless someone is reading it."""
        if self._embedded:
            with suppress(sqlite3.OperationalError), closing(sqlite3.connect(self.name, timeout=5)) as connection:
                connection.execute("VACUUM")

    def close(self) -> None:
        self._engine.dispose()

    def _migrate(self, connection: sa.Connection) -> None:
        if connection.dialect.name == "postgresql":
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(MIGRATION_LOCK)))
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        try:
            command.upgrade(config, "head")
        except CommandError:
            raise InputError(f"The ledger {self.name} was written by a later version. Upgrade AutoTransfer.") from None
