"""Trials in, scores out: a file for each kind of fitted member."""
