"""Whether shuffled labels score as well."""
