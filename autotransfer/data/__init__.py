"""Trials: reading, checking, splitting and simulating them."""
