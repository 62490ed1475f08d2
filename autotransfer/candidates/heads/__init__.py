"""Exact heads: classifiers of fixed features that are solved in closed form."""
