"""Where fits run: in this process, on Ray, or as a job on a cluster."""
