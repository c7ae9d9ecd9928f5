"""Top layers: Gaussian processes on the warped space."""
