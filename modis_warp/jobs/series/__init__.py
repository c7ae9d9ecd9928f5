"""Fill a series into one cube, or into a folder of dates."""
