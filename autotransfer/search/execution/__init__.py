"""Kept for the import path that released compose files name."""
