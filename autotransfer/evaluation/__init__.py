"""Figures from scores: the selection rule, estimates, statistics and robustness."""
