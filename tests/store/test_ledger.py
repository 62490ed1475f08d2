import sqlite3

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from autotransfer import InputError
from autotransfer.store.database import Database, sqlite_url
from autotransfer.store.schema import metadata


def test_the_migrations_build_todays_schema(tmp_path):
    def differences(connection):
        context = MigrationContext.configure(connection, opts={"version_table": "autotransfer_version"})
        return compare_metadata(context, metadata)

    assert Database(sqlite_url(tmp_path / "ledger.db")).transact(differences) == []


def test_a_ledger_of_a_later_version_is_refused(tmp_path):
    Database(sqlite_url(tmp_path / "ledger.db")).close()
    with sqlite3.connect(tmp_path / "ledger.db") as connection:
        connection.execute("update autotransfer_version set version_num = '999'")
    with pytest.raises(InputError, match="Upgrade"):
        Database(sqlite_url(tmp_path / "ledger.db"))
