"""Where tasks run: threads, processes and dask clusters."""
