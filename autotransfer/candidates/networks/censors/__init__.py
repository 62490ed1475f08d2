"""Ways to measure, and so remove, what the latent says about the subject, one a file."""
