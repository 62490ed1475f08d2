"""Sets of fixed features, one a file, and the feature store."""
