"""MODIS granules and products in HDF4."""
