"""Run by Alembic, on the connection that `Database` hands it."""

from alembic import context

# MLflow and Optuna both claim Alembic's default version table.
context.configure(connection=context.config.attributes["connection"], version_table="autotransfer_version")
with context.begin_transaction():
    context.run_migrations()
