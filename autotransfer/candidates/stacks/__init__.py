"""Candidates that pool other candidates' answers."""
