-- Beside the ledger's database, autotransfer. MLflow and Optuna cannot share one: both claim alembic_version.
CREATE DATABASE mlflow;
CREATE DATABASE optuna;
