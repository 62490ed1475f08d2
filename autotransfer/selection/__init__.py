"""The lower-quartile rule, stacking, estimates and tests: pure functions of scores."""
