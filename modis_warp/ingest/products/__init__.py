"""What the catalogues of the known products say, and their files may not. `table.py` holds the facts."""
