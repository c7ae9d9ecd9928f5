"""What the name of a file, or of a band, says: its date, its layer, its platform and its edition."""
