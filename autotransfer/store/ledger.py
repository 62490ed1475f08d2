"""The record of every finished fit of one search: the only source of truth."""

import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from typing import Any, Self

import numpy as np
import safetensors.numpy
import sqlalchemy as sa
from pydantic import TypeAdapter

from autotransfer.candidates.base import Candidate
from autotransfer.candidates.fit import Fit, Outcome
from autotransfer.candidates.stacks.stack import stored_candidate
from autotransfer.store import columns
from autotransfer.store.database import PATIENCE_SECONDS, Database
from autotransfer.store.records import NESTING, Description, Key, Record, Scores, Search, Settings, Table, Verdict
from autotransfer.store.schema import configs, findings, fits, reuses, searches, tables, verdicts

KEY = ("stage", "config", "fold", "seed")
AS_JSON: dict[str, TypeAdapter[Any]] = {"settings": TypeAdapter(Settings), "data": TypeAdapter(Description)}
RECORD = [
    *(fits.c[field.name] for field in fields(Record) if field.name in fits.c),
    fits.c.arrays.is_not(None),
    fits.c.weights.is_not(None),
]


class Ledger:
    """Only the driver writes. Every write is one transaction, and repeating it changes nothing."""

    def __init__(self, database: Database, search_id: str) -> None:
        self.database = database
        self.id = search_id

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.database.close()

    def search(self) -> Search | None:
        rows = self._rows(sa.select(searches).where(searches.c.id == self.id))
        if not rows:
            return None
        row = rows[0]._asdict()
        return Search(**row | {name: adapter.validate_python(row[name]) for name, adapter in AS_JSON.items()})

    def begin(self, search: Search, table: Table) -> None:
        def write(connection: sa.Connection) -> None:
            _put(connection, searches, {"id": self.id}, _as_json(vars(search)))
            _put(connection, tables, {"search": self.id}, {"content": columns.packed(table)})

        self.database.transact(write)

    def table(self) -> Table:
        return columns.unpacked(bytes(self._rows(sa.select(tables.c.content).filter_by(search=self.id))[0][0]))

    def replace_table(self, table: Table) -> None:
        """Store the same trials' table again, as it may have gained columns."""
        self._execute(tables.update().filter_by(search=self.id).values(content=columns.packed(table)))

    def update(self, patience: float = PATIENCE_SECONDS, **values: Any) -> None:
        """Change fields of the `Search`."""
        self._execute(self._updating(values), patience)

    def add_fit(self, fit: Fit, outcome: Outcome, scores: Scores, wall_seconds: float) -> Record:
        values: dict[str, Any] = {"finished": time.time(), "seconds": outcome.seconds, "error": outcome.error}
        values |= {"scores": scores, "metrics": outcome.metrics, "curves": outcome.curves}
        arrays = safetensors.numpy.save(outcome.arrays) if outcome.arrays else None

        def write(connection: sa.Connection) -> int:
            connection.execute(self._updating({"wall_seconds": wall_seconds}))
            _put(connection, configs, {"search": self.id, "id": fit.config.id}, {"content": fit.config.as_dict()})
            identity = {"search": self.id, **dict(zip(KEY, fit.key, strict=True))}
            return _put(connection, fits, identity, values | {"arrays": arrays, "weights": outcome.weights})

        return Record(
            self.database.transact(write),
            *fit.key,
            **values,
            has_arrays=bool(arrays),
            has_weights=bool(outcome.weights),
        )

    def add_reuses(self, stage: str, records: Iterable[Record]) -> None:
        """Count fits that another stage ran as this one's too."""
        rows = [{"search": self.id, "stage": stage, "fit": record.number} for record in records]
        self.database.transact(lambda connection: [_put(connection, reuses, row, {}) for row in rows])

    def forget(self, records: Sequence[Record]) -> None:
        """Remove fits so that they run again, with the verdicts, ensembles and findings that rest on them."""
        names = {record.config for record in records}
        dependent = self._ensembles_of(names)

        def write(connection: sa.Connection) -> None:
            connection.execute(findings.delete().filter_by(search=self.id))
            for record in records:
                connection.execute(reuses.delete().filter_by(search=self.id, fit=record.number))
                connection.execute(fits.delete().filter_by(search=self.id, number=record.number))
            for name in names:
                connection.execute(verdicts.delete().filter_by(search=self.id, config=name))
                if not connection.scalar(sa.select(fits.c.number).filter_by(search=self.id, config=name).limit(1)):
                    connection.execute(configs.delete().filter_by(search=self.id, id=name))
            connection.execute(self._removing(dependent))

        self.database.transact(write)

    def rename_configs(self, names: Mapping[str, str]) -> None:
        """Move configs and their fits to new ids. Their ensembles are removed, for the search to form anew."""
        dependent = self._ensembles_of(set(names))
        # In two steps, as one config's new id may be another's old one.
        steps = [*((old, f"renamed {old}") for old in names), *((f"renamed {old}", new) for old, new in names.items())]

        def write(connection: sa.Connection) -> None:
            connection.execute(self._removing(dependent))
            for old, new in steps:
                for table, column in ((configs, "id"), (fits, "config"), (verdicts, "config")):
                    connection.execute(table.update().filter_by(search=self.id, **{column: old}).values({column: new}))

        self.database.transact(write)

    def drop_weights(self, keep: Collection[str]) -> None:
        """Free the weights of all other configs, which are most of a ledger. A later need trains those fits again."""
        spare = fits.c.search == self.id, fits.c.weights.is_not(None), fits.c.config.not_in(list(keep))
        if self._execute(fits.update().where(*spare).values(weights=None)):
            self.database.shrink()

    def put_finding(self, name: str, config: str, content: Any) -> None:
        """Store, as JSON, what was measured of a candidate with the data at hand. It replaces any of that name."""

        def write(connection: sa.Connection) -> None:
            connection.execute(findings.delete().filter_by(search=self.id, name=name))
            connection.execute(findings.insert().values(search=self.id, name=name, config=config, content=content))

        self.database.transact(write)

    def finding(self, name: str, config: str) -> Any:
        """None unless it was measured of that candidate."""
        rows = self._rows(sa.select(findings.c.content).filter_by(search=self.id, name=name, config=config))
        return rows[0][0] if rows else None

    def add_stack(self, stack: Candidate) -> None:
        identity, values = {"search": self.id, "id": stack.id}, {"content": stack.as_dict()}
        self.database.transact(lambda connection: _put(connection, configs, identity, values))

    def remove_stacks(self, names: Collection[str]) -> None:
        self._execute(self._removing(names))

    def add_verdicts(self, ended: Sequence[Verdict]) -> None:
        def write(connection: sa.Connection) -> None:
            for verdict in ended:
                _put(connection, verdicts, {"search": self.id, "config": verdict.config}, asdict(verdict))

        self.database.transact(write)

    def configs(self) -> dict[str, dict[str, Any]]:
        """Each candidate as JSON."""
        query = sa.select(configs.c.id, configs.c.content).where(configs.c.search == self.id).order_by(configs.c.id)
        return {row.id: row.content for row in self._rows(query)}

    def candidates(self) -> dict[str, Candidate]:
        """Each candidate, opened without its plugins."""
        return {name: stored_candidate(name, content) for name, content in self.configs().items()}

    def config(self, name: str) -> dict[str, Any]:
        return dict(self._rows(sa.select(configs.c.content).filter_by(search=self.id, id=name))[0][0])

    def records(self, after: int = 0, nesting: bool = False) -> list[Record]:
        """The fits whose number is above `after`, in order of arrival."""
        query = sa.select(*RECORD).where(fits.c.search == self.id, fits.c.number > after).order_by(fits.c.number)
        return [Record(*row) for row in self._rows(query if nesting else query.where(fits.c.stage != NESTING))]

    def reused(self) -> list[Record]:
        """A copy of each fit for every later stage that counts it as its own, under that stage's name."""
        query = sa.select(reuses.c.stage.label("reusing"), *RECORD).join_from(reuses, fits)
        query = query.where(reuses.c.search == self.id)
        return [replace(Record(*row[1:]), stage=row[0]) for row in self._rows(query.order_by(fits.c.number))]

    def verdicts(self, skip: int = 0) -> list[Verdict]:
        query = sa.select(*(verdicts.c[field.name] for field in fields(Verdict))).order_by(verdicts.c.number)
        return [Verdict(*row) for row in self._rows(query.where(verdicts.c.search == self.id).offset(skip))]

    def counts(self) -> dict[str, int]:
        ((total, failed),) = self._rows(
            sa.select(sa.func.count(), sa.func.count(fits.c.error)).where(
                fits.c.search == self.id, fits.c.stage != NESTING
            )
        )
        return {"done": total - failed, "failed": failed}

    def arrays(self, key: Key) -> dict[str, np.ndarray]:
        """`Outcome.arrays` of a fit, whichever stage ran it. Format 1 kept them only in the validate stage."""
        return safetensors.numpy.load(self._blob("arrays", key))

    def weights(self, key: Key) -> bytes:
        return self._blob("weights", key)

    def has_weights(self, key: Key) -> bool:
        return bool(self._rows(self._with_blob(fits.c.number, "weights", key)))

    def _ensembles_of(self, names: set[str]) -> list[str]:
        return [name for name, each in self.candidates().items() if each.kind == "stack" and names & set(each.members)]

    def _blob(self, column: str, key: Key) -> bytes:
        return bytes(self._rows(self._with_blob(fits.c[column], column, key))[0][0])

    def _with_blob(self, selected: sa.Column, column: str, key: Key) -> sa.Select:
        """The fit's row that holds `column`: the named stage's, if several do."""
        stage, config, fold, seed = key
        query = sa.select(selected).filter_by(search=self.id, config=config, fold=fold, seed=seed)
        return query.where(fits.c[column].is_not(None)).order_by(fits.c.stage != stage, fits.c.number).limit(1)

    def _removing(self, names: Collection[str]) -> sa.Delete:
        return configs.delete().where(configs.c.search == self.id, configs.c.id.in_(names))

    def _updating(self, values: dict[str, Any]) -> sa.Update:
        return searches.update().where(searches.c.id == self.id).values(_as_json(values))

    def _execute(self, statement: sa.Executable, patience: float = PATIENCE_SECONDS) -> int:
        """Returns the number of rows that it changed."""
        return self.database.transact(lambda connection: connection.execute(statement).rowcount, patience)

    def _rows(self, query: sa.Select) -> Sequence[Any]:
        return self.database.transact(lambda connection: connection.execute(query).all())


def _as_json(values: Mapping[str, Any]) -> dict[str, Any]:
    """Fields of a `Search`, with its typed records as JSON."""
    return {
        name: AS_JSON[name].dump_python(value, mode="json") if name in AS_JSON else value
        for name, value in values.items()
    }


def _put(connection: sa.Connection, table: sa.Table, identity: dict[str, Any], values: dict[str, Any]) -> Any:
    """Insert a row unless it is there, and return the first column of its primary key.

    In SQLite a transaction that reads before it writes fails at once if another connection writes in between. The
    ledger has one writer, so none does.
    """
    first = next(iter(table.primary_key))
    found = connection.scalar(sa.select(first).filter_by(**identity))
    return found or connection.scalar(table.insert().values(values | identity).returning(first))
