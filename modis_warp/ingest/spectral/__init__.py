"""Bands by what they measure: find them in a file or beside it, stack them, and compute indices."""
