"""Stack files by date: which files, of what date, on what grid, and what goes with each date."""
