"""A file for each format: a path in, recordings or ready-cut trials out."""
