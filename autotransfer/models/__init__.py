"""What is saved and predicts: the channel map, adapters, decoders and their files."""
