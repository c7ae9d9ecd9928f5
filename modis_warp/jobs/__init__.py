"""Whole tasks from file to file: what the commands run."""
