"""The search: spaces, stages, the ledger, scheduling and tracking."""
