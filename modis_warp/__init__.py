"""Fill gaps in satellite rasters, with honest standard errors."""
