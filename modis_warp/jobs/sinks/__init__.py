"""Where a filled result goes: one file, or a folder with a file for each date."""
