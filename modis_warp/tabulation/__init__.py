"""Results as tables: means over zones, and values at points."""
