"""Whatever rasterio opens."""
