"""A series from a STAC catalogue: which items, what their assets mean, and windows of those."""
