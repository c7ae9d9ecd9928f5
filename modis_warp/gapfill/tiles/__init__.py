"""Large rasters and stacks as a Dask graph of overlapping tiles."""
