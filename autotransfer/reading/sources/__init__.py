"""What DATA stands for: the files to read, whose they are, and the options that a dataset file gives."""
