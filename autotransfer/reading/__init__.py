"""Files into trials: readers, sources, tables and cutting."""
