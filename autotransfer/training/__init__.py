"""One config trained on one fold, and the model that comes of it."""
