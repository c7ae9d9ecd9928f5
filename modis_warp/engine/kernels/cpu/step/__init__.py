"""The kernels that take a fit from its state to the top layer, and its gradient back."""
