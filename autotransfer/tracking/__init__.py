"""The ledger's copies in MLflow and Optuna, and their dashboards."""
