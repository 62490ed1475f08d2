"""Search spaces: what each stage tries."""
