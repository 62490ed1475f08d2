"""Format 3 of the ledger: per-trial columns as Parquet, and fits that say whether they were cut short."""

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"

searches = sa.table(
    "autotransfer_searches", sa.column("id"), sa.column("settings", sa.JSON), sa.column("data", sa.JSON)
)
configs = sa.table("autotransfer_configs", sa.column("search"), sa.column("id"), sa.column("content", sa.JSON))
fits = sa.table("autotransfer_fits", *map(sa.column, ("number", "search", "config")), sa.column("metrics", sa.JSON))


def upgrade() -> None:
    tables = op.create_table(
        "autotransfer_tables",
        sa.Column("search", sa.Text, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("search"),
        sa.ForeignKeyConstraint(["search"], ["autotransfer_searches.id"]),
    )
    connection = op.get_bind()
    for search, settings, data in connection.execute(searches.select()).all():
        sink = pa.BufferOutputStream()
        pq.write_table(pa.table({"target": data.pop("label"), "subject": data.pop("subject")}), sink)
        connection.execute(tables.insert().values(search=search, content=bytes(sink.getvalue())))
        connection.execute(searches.update().where(searches.c.id == search).values(data=data))
        if settings.get("format", 1) == 1:
            _mark_shortened(connection, search)


def _mark_shortened(connection: sa.Connection, search: str) -> None:
    """Format 1 did not say that a time budget had ended a fit early, so its epochs are counted."""
    recipes = {row.id: row.content for row in connection.execute(configs.select().where(configs.c.search == search))}
    for fit in connection.execute(fits.select().where(fits.c.search == search)).all():
        recipe, metrics = recipes[fit.config], fit.metrics
        unsaid = "epochs" in metrics and "kept" not in metrics
        if unsaid and metrics["epochs"] < recipe["epochs"] and not recipe["patience"]:
            marked = metrics | {"shortened": 1.0}
            connection.execute(fits.update().where(fits.c.number == fit.number).values(metrics=marked))
