"""The last step of a model: from each window's probabilities to decisions over time."""
