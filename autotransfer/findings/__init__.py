"""What follows from the ledger: scores, the choice and the summary."""
