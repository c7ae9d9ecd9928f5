"""The twins of `cpu.step`."""
