"""Runs and ensembles into their folders, on local processes or a Dask cluster."""
