"""Networks from a trial to its latent, one a file."""
