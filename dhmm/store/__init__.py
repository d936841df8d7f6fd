"""Features in Zarr, a partition at a time."""
