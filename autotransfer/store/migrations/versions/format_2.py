"""Format 2 of the ledger: fits that a later stage reuses, and findings that need the data. It never changes."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.create_index("autotransfer_fits_of_config", "autotransfer_fits", ["search", "config", "fold", "seed"])
    op.create_table(
        "autotransfer_reuses",
        sa.Column("search", sa.Text, nullable=False),
        sa.Column("stage", sa.Text, nullable=False),
        sa.Column("fit", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("search", "stage", "fit"),
        sa.ForeignKeyConstraint(["search"], ["autotransfer_searches.id"]),
        sa.ForeignKeyConstraint(["fit"], ["autotransfer_fits.number"]),
    )
    op.create_table(
        "autotransfer_findings",
        sa.Column("search", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("config", sa.Text, nullable=False),
        sa.Column("content", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("search", "name"),
        sa.ForeignKeyConstraint(["search"], ["autotransfer_searches.id"]),
    )
