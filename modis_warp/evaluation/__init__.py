"""Hold-outs and scores."""
