"""What the selected model relies on."""
