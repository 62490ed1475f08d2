"""`Trials` and their table, tasks, folds, filters and the simulator."""
