"""The ledger's tables as they are today. A change here needs a revision in migrations/versions."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()


def _search_column(primary_key: bool = False) -> Column[str]:
    return Column("search", Text, ForeignKey("autotransfer_searches.id"), nullable=False, primary_key=primary_key)


searches = Table(
    "autotransfer_searches",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("started", Double, nullable=False),
    Column("settings", JSON, nullable=False),
    Column("data", JSON, nullable=False),
    Column("versions", JSON, nullable=False),
    Column("state", Text, nullable=False),
    Column("error", Text),
    Column("wall_seconds", Double, nullable=False),
    Column("workers", Integer, nullable=False),
    Column("holdout", JSON),
)

configs = Table(
    "autotransfer_configs",
    metadata,
    _search_column(primary_key=True),
    Column("id", Text, primary_key=True),
    Column("content", JSON, nullable=False),
)

fits = Table(
    "autotransfer_fits",
    metadata,
    Column("number", Integer, primary_key=True),
    _search_column(),
    Column("stage", Text, nullable=False),
    Column("config", Text, nullable=False),
    Column("fold", Integer, nullable=False),
    Column("seed", BigInteger, nullable=False),
    Column("finished", Double, nullable=False),
    Column("seconds", Double, nullable=False),
    Column("error", Text),
    Column("scores", JSON, nullable=False),
    Column("metrics", JSON, nullable=False),
    Column("curves", JSON, nullable=False),
    Column("arrays", LargeBinary),
    Column("weights", LargeBinary),
    UniqueConstraint("search", "stage", "config", "fold", "seed", name="autotransfer_fit_once"),
    Index("autotransfer_fits_of_config", "search", "config", "fold", "seed"),
)

verdicts = Table(
    "autotransfer_verdicts",
    metadata,
    Column("number", Integer, primary_key=True),
    _search_column(),
    Column("config", Text, nullable=False),
    Column("point", JSON, nullable=False),
    Column("state", Text, nullable=False),
    Column("history", JSON, nullable=False),
    UniqueConstraint("search", "config", name="autotransfer_verdict_once"),
)

# A fit is stored once, under the stage that ran it. A row here says that another stage counts it as its own too.
reuses = Table(
    "autotransfer_reuses",
    metadata,
    _search_column(primary_key=True),
    Column("stage", Text, primary_key=True),
    Column("fit", Integer, ForeignKey("autotransfer_fits.number"), primary_key=True),
)

# The per-trial columns, as Parquet.
tables = Table(
    "autotransfer_tables",
    metadata,
    _search_column(primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# What was measured of the candidate `config` with the data at hand, which a later report does not have.
findings = Table(
    "autotransfer_findings",
    metadata,
    _search_column(primary_key=True),
    Column("name", Text, primary_key=True),
    Column("config", Text, nullable=False),
    Column("content", JSON, nullable=False),
)
