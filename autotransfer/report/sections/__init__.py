"""The sections of the page. Each is a function that gives its blocks, or none if it has nothing to say."""
