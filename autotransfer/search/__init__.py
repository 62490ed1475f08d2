"""What to fit next: the plan, the stages, the sampler and the run."""
