"""Whatever can be fitted on a fold, predict and be saved, with a folder for each kind."""
