"""Stacks whose layers borrow from each other, as a Dask graph of blocks in space and time."""
