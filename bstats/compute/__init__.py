"""Where tasks run: on dask's threads or on a cluster."""
