"""The hot loops: Numba in `cpu`, and their twins in `cuda`."""
