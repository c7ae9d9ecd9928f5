"""Warped Gaussian processes: arrays in, arrays out."""
