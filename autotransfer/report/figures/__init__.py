"""Plotly figures as plain dicts, which cost no validation. One module a section of the page."""
