"""A file for each format, which registers itself: a path in, recordings or ready-cut trials out.

Every file here is imported as soon as anything is read, so each imports MNE, pandas and the like only when it reads.
"""
