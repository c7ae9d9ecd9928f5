"""From scene to scene, with no file access: target grids, binning, aligning, mosaics and polygons."""
