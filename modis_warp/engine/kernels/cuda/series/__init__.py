"""The twins of `cpu.series`."""
