"""The questions that are asked of a finished search, one a file or folder."""
