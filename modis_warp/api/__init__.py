"""The public functions: they open whatever is given as a path, and then call down."""
