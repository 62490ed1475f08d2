"""The textbook pipelines, a file each."""
