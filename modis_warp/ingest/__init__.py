"""Files in, scenes out."""
