"""What faults and attacks cost a model."""
