"""Candidates that are fitted all at once: textbook baselines, forests, and the user's own models."""
