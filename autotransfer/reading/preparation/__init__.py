"""Recordings into trials: events, channels, filters, cutting and checks."""
