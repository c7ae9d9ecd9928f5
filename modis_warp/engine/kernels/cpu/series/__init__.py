"""The kernels that only a series needs. Their images are in single precision."""
