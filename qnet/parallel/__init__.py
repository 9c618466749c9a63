"""Internal: running pieces of work on local cores or a Dask cluster, and their progress."""
