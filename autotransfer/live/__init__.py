"""A stream into windows and decisions."""
