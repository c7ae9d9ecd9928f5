"""Scenes in, filled results out."""
