"""The record of every finished fit of one search: the only source of truth."""

import time
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import safetensors.numpy
import sqlalchemy as sa

from autotransfer.store.database import PATIENCE_SECONDS, Database
from autotransfer.store.records import Key, Record, Scores, Search, Verdict
from autotransfer.store.schema import configs, fits, searches, verdicts

if TYPE_CHECKING:
    from autotransfer.training.fit import Fit, Outcome

KEY = ("stage", "config", "fold", "seed")


class Ledger:
    """Only the driver writes. Every write is one transaction, and repeating it changes nothing."""

    def __init__(self, database: Database, search_id: str) -> None:
        self.database = database
        self.id = search_id

    def search(self) -> Search | None:
        rows = self._rows(sa.select(searches).where(searches.c.id == self.id))
        return Search(*rows[0]) if rows else None

    def begin(self, search: Search) -> None:
        self.database.transact(lambda connection: _put(connection, searches, {"id": self.id}, asdict(search)))

    def update(self, patience: float = PATIENCE_SECONDS, **values: Any) -> None:
        """Change fields of the `Search`."""
        self.database.transact(lambda connection: connection.execute(self._updating(values)), patience)

    def add_fit(self, fit: "Fit", outcome: "Outcome", scores: Scores, wall_seconds: float) -> Record:
        values: dict[str, Any] = {"finished": time.time(), "seconds": outcome.seconds, "error": outcome.error}
        values |= {"scores": scores, "metrics": outcome.metrics, "curves": outcome.curves}
        # Only the validate stage's predictions are read again.
        arrays = safetensors.numpy.save(outcome.arrays) if fit.stage == "validate" and outcome.arrays else None

        def write(connection: sa.Connection) -> int:
            connection.execute(self._updating({"wall_seconds": wall_seconds}))
            _put(connection, configs, {"search": self.id, "id": fit.config.id}, {"content": fit.config.as_dict()})
            identity = {"search": self.id, **dict(zip(KEY, fit.key, strict=True))}
            return _put(connection, fits, identity, values | {"arrays": arrays, "weights": outcome.weights})

        return Record(self.database.transact(write), *fit.key, **values)

    def add_ensemble(self, name: str, members: Sequence[str]) -> None:
        identity, values = {"search": self.id, "id": name}, {"content": {"members": list(members)}}
        self.database.transact(lambda connection: _put(connection, configs, identity, values))

    def add_verdicts(self, ended: Sequence[Verdict]) -> None:
        def write(connection: sa.Connection) -> None:
            for verdict in ended:
                _put(connection, verdicts, {"search": self.id, "config": verdict.config}, asdict(verdict))

        self.database.transact(write)

    def configs(self) -> dict[str, dict[str, Any]]:
        """Each config as JSON. An ensemble's is `{"members": [config ids]}`."""
        query = sa.select(configs.c.id, configs.c.content).where(configs.c.search == self.id).order_by(configs.c.id)
        return {row.id: row.content for row in self._rows(query)}

    def config(self, name: str) -> dict[str, Any]:
        return dict(self._rows(sa.select(configs.c.content).filter_by(search=self.id, id=name))[0][0])

    def records(self, after: int = 0) -> list[Record]:
        """The fits whose number is above `after`, in order of arrival."""
        return self._records(fits.c.number > after)

    def fits_of(self, stage: str, config: str) -> list[Record]:
        return self._records(fits.c.stage == stage, fits.c.config == config)

    def verdicts(self, skip: int = 0) -> list[Verdict]:
        query = sa.select(*(verdicts.c[field.name] for field in fields(Verdict))).order_by(verdicts.c.number)
        return [Verdict(*row) for row in self._rows(query.where(verdicts.c.search == self.id).offset(skip))]

    def counts(self) -> dict[str, int]:
        ((total, failed),) = self._rows(
            sa.select(sa.func.count(), sa.func.count(fits.c.error)).where(fits.c.search == self.id)
        )
        return {"done": total - failed, "failed": failed}

    def arrays(self, key: Key) -> dict[str, np.ndarray]:
        """`Outcome.arrays` of a fit of the validate stage."""
        return safetensors.numpy.load(self._blob("arrays", key))

    def weights(self, key: Key) -> bytes:
        return self._blob("weights", key)

    def _records(self, *conditions: sa.ColumnElement[bool]) -> list[Record]:
        query = sa.select(*(fits.c[field.name] for field in fields(Record))).order_by(fits.c.number)
        return [Record(*row) for row in self._rows(query.where(fits.c.search == self.id, *conditions))]

    def _blob(self, column: str, key: Key) -> bytes:
        identity = {"search": self.id, **dict(zip(KEY, key, strict=True))}
        return bytes(self._rows(sa.select(fits.c[column]).filter_by(**identity))[0][0])

    def _updating(self, values: dict[str, Any]) -> sa.Update:
        return searches.update().where(searches.c.id == self.id).values(values)

    def _rows(self, query: sa.Select) -> Sequence[Any]:
        return self.database.transact(lambda connection: connection.execute(query).all())


def _put(connection: sa.Connection, table: sa.Table, identity: dict[str, Any], values: dict[str, Any]) -> Any:
    """Insert a row unless it is there, and return the first column of its primary key.

    In SQLite a transaction that reads before it writes fails at once if another connection writes in between. The
    ledger has one writer, so none does.
    """
    first = next(iter(table.primary_key))
    found = connection.scalar(sa.select(first).filter_by(**identity))
    return found or connection.scalar(table.insert().values(values | identity).returning(first))
