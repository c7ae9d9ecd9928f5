"""Where a filled result goes: one file, a Zarr store, or a folder with a file for each date."""
