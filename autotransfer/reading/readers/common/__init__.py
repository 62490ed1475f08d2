"""What several readers share: clocks, triggers, signal tables, matrices and MNE's objects."""
