"""Simulated MODIS granules."""
