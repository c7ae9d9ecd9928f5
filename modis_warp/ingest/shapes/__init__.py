"""Polygons that mark a mask or a region: those in the user's files, and the coastline."""
