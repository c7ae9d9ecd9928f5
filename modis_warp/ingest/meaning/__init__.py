"""From stored numbers to physical values and gaps."""
