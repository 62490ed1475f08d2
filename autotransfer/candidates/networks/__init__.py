"""Networks: their configs, the training loop, and what it can add."""
