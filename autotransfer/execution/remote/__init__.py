"""A search as a job on a cluster."""
