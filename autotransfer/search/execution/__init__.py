"""Running fits on Ray."""
