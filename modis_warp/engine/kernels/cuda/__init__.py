"""The kernels of the CuPy backend: twins of those in `cpu`, which describes their arguments.

Nothing here imports CuPy until `probe` has found a device.
"""
