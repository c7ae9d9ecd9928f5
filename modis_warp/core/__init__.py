"""The vocabulary that all layers share: scenes and results, their place, limits, and safe writing."""
