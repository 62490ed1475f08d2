"""Format 1 of the ledger. A released revision never changes."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "autotransfer_searches",
        sa.Column("id", sa.Text, primary_key=True),
        *_required(name=sa.Text, started=sa.Double, settings=sa.JSON, data=sa.JSON, versions=sa.JSON, state=sa.Text),
        sa.Column("error", sa.Text),
        *_required(wall_seconds=sa.Double, workers=sa.Integer),
        sa.Column("holdout", sa.JSON),
    )
    op.create_table(
        "autotransfer_configs",
        *_required(search=sa.Text, id=sa.Text, content=sa.JSON),
        sa.PrimaryKeyConstraint("search", "id"),
        sa.ForeignKeyConstraint(["search"], ["autotransfer_searches.id"]),
    )
    op.create_table(
        "autotransfer_fits",
        sa.Column("number", sa.Integer, primary_key=True),
        *_required(search=sa.Text, stage=sa.Text, config=sa.Text, fold=sa.Integer, seed=sa.BigInteger),
        *_required(finished=sa.Double, seconds=sa.Double),
        sa.Column("error", sa.Text),
        *_required(scores=sa.JSON, metrics=sa.JSON, curves=sa.JSON),
        sa.Column("arrays", sa.LargeBinary),
        sa.Column("weights", sa.LargeBinary),
        sa.UniqueConstraint("search", "stage", "config", "fold", "seed", name="autotransfer_fit_once"),
        sa.ForeignKeyConstraint(["search"], ["autotransfer_searches.id"]),
    )
    op.create_table(
        "autotransfer_verdicts",
        sa.Column("number", sa.Integer, primary_key=True),
        *_required(search=sa.Text, config=sa.Text, point=sa.JSON, state=sa.Text, history=sa.JSON),
        sa.UniqueConstraint("search", "config", name="autotransfer_verdict_once"),
        sa.ForeignKeyConstraint(["search"], ["autotransfer_searches.id"]),
    )


def _required(**kinds: type) -> list[sa.Column]:
    return [sa.Column(name, kind(), nullable=False) for name, kind in kinds.items()]
