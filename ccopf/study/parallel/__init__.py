"""Runs many tasks in other processes, or on a Dask cluster."""
