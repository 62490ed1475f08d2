"""Kept for the import path that stored MLflow models name."""
