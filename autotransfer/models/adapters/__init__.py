"""Ways of learning one person, a file each."""
