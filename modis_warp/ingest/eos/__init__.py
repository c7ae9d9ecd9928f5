"""The metadata of HDF-EOS, which MODIS keeps in HDF4 files and VIIRS in HDF5."""
