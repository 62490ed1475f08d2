"""A search's folder and its ledger."""
