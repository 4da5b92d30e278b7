"""Many variations of one case, cleared on local processes or a Dask cluster."""
